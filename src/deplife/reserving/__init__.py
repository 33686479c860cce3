"""Claims reserving on triangles whose lines of business depend on one another."""

from deplife.reserving._backtest import Backtest, backtest, compare
from deplife.reserving._bornhuetter_ferguson import BornhuetterFerguson, bornhuetter_ferguson
from deplife.reserving._chain_ladder import ChainLadder, ChainLadderStack, chain_ladder
from deplife.reserving._distribution import ReserveDistribution
from deplife.reserving._effect import Effect
from deplife.reserving._fit import fit
from deplife.reserving._margin_fit import MarginFit
from deplife.reserving._read import read_triangles
from deplife.reserving._reserve_fit import ReserveFit
from deplife.reserving._triangle import Triangle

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
    "bornhuetter_ferguson",
    "chain_ladder",
    "compare",
    "fit",
    "read_triangles",
]
