"""Claims reserving on triangles whose lines of business depend on one another."""

from deplife._saved import publish as _publish
from deplife.reserving._ladders.bornhuetter_ferguson import BornhuetterFerguson, bornhuetter_ferguson
from deplife.reserving._ladders.chain_ladder import (
    ChainLadder,
    ChainLadderStack,
    Tail as Tail,
    Variance as Variance,
    chain_ladder,
)
from deplife.reserving._margins.effect import Effect
from deplife.reserving._margins.margin_fit import MarginFit
from deplife.reserving._models.backtest import Backtest, Hidden as Hidden, backtest, compare
from deplife.reserving._models.bootstrap import bootstrap
from deplife.reserving._models.distribution import MAX_DRAWS as MAX_DRAWS, ReserveDistribution
from deplife.reserving._models.fit import fit
from deplife.reserving._models.predict import predict
from deplife.reserving._models.reserve_fit import ReserveFit
from deplife.reserving._triangles.read import add_lines as add_lines, read_triangles
from deplife.reserving._triangles.triangle import Triangle

__all__ = [
    "Backtest",
    "BornhuetterFerguson",
    "ChainLadder",
    "ChainLadderStack",
    "Effect",
    "MarginFit",
    "ReserveDistribution",
    "ReserveFit",
    "Triangle",
    "backtest",
    "bootstrap",
    "bornhuetter_ferguson",
    "chain_ladder",
    "compare",
    "fit",
    "predict",
    "read_triangles",
]

_publish(globals())
