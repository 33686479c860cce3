"""Risk theory: aggregate losses, reinsurance, utility and premium principles."""

from deplife._saved import publish as _publish
from deplife.risk import premiums
from deplife.risk._aggregate.grid import round_step as round_step
from deplife.risk._aggregate.lattice import Lattice, as_loss as as_loss
from deplife.risk._aggregate.totals import Compound, IndependentSum, Total as Total
from deplife.risk._combine import MAX_CELLS as MAX_CELLS, ROWS_PER_SEED as ROWS_PER_SEED, Combined, combine
from deplife.risk._file import AggregateModel as AggregateModel, read_aggregate as read_aggregate
from deplife.risk._reinsurance.cession import (
    Cession,
    checked_total as checked_total,
    drawn_years as drawn_years,
)
from deplife.risk._reinsurance.keys import TreatyKeys as TreatyKeys, fraction as fraction
from deplife.risk._reinsurance.line import Line as Line, LineKeys as LineKeys
from deplife.risk._reinsurance.programme import (
    Programme,
    Tower,
    warn_of_chained_layers as warn_of_chained_layers,
)
from deplife.risk._reinsurance.terms import Stage as Stage
from deplife.risk._reinsurance.treaties import ExcessOfLoss, QuotaShare, StopLoss, Treaty
from deplife.risk._ruin import SurplusProcess
from deplife.risk._utility import ExponentialUtility, LogUtility, PowerUtility, QuadraticUtility, Utility

__all__ = [
    "Cession",
    "Combined",
    "Compound",
    "ExcessOfLoss",
    "ExponentialUtility",
    "IndependentSum",
    "Lattice",
    "LogUtility",
    "PowerUtility",
    "Programme",
    "QuadraticUtility",
    "QuotaShare",
    "StopLoss",
    "SurplusProcess",
    "Tower",
    "Treaty",
    "Utility",
    "combine",
    "premiums",
]

_publish(globals())
