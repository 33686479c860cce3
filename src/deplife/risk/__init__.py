"""Risk theory: aggregate losses, reinsurance, utility and premium principles."""

from deplife._saved import publish as _publish
from deplife.risk import premiums
from deplife.risk._aggregate.grid import round_step as round_step
from deplife.risk._aggregate.lattice import Lattice, as_loss as as_loss
from deplife.risk._aggregate.totals import Compound, IndependentSum, Total as Total
from deplife.risk._combine import Combined, combine
from deplife.risk._curve import Curve as Curve
from deplife.risk._file import (
    AggregateModel as AggregateModel,
    Line as Line,
    TreatyKeys as TreatyKeys,
    fraction as fraction,
    read_aggregate as read_aggregate,
)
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

_publish(globals())
