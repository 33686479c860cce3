"""Risk theory: aggregate losses, reinsurance, utility and premium principles."""

from deplife.risk import premiums
from deplife.risk._aggregate.lattice import Lattice
from deplife.risk._aggregate.totals import Compound, IndependentSum
from deplife.risk._combine import Combined, combine
from deplife.risk._reinsurance.treaties import ExcessOfLoss, QuotaShare, StopLoss, Treaty
from deplife.risk._utility import ExponentialUtility, LogUtility, PowerUtility, QuadraticUtility, Utility

__all__ = [
    "Combined",
    "Compound",
    "ExcessOfLoss",
    "ExponentialUtility",
    "IndependentSum",
    "Lattice",
    "LogUtility",
    "PowerUtility",
    "QuadraticUtility",
    "QuotaShare",
    "StopLoss",
    "Treaty",
    "Utility",
    "combine",
    "premiums",
]
