"""Claims reserving on triangles whose lines of business depend on one another."""

from deplife._saved import publish as _publish
from deplife.reserving._ladders.bornhuetter_ferguson import BornhuetterFerguson, bornhuetter_ferguson
from deplife.reserving._ladders.chain_ladder import ChainLadder, ChainLadderStack, chain_ladder
from deplife.reserving._ladders.links import LadderTest
from deplife.reserving._ladders.multi_line import MultiChainLadder, multi_chain_ladder
from deplife.reserving._ladders.paid_and_incurred import (
    MunichChainLadder,
    PaidIncurredChain,
    munich_chain_ladder,
    paid_incurred_chain,
)
from deplife.reserving._ladders.selection import (
    Selection,
    read_selection,
    selection_by_line as selection_by_line,
    write_selection,
)
from deplife.reserving._ladders.tails import Tail
from deplife.reserving._ladders.workbook import write_workbook
from deplife.reserving._listings.transactions import read_transactions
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
    "LadderTest",
    "MarginFit",
    "MultiChainLadder",
    "MunichChainLadder",
    "PaidIncurredChain",
    "ReserveDistribution",
    "ReserveFit",
    "Selection",
    "Tail",
    "Triangle",
    "backtest",
    "bootstrap",
    "bornhuetter_ferguson",
    "chain_ladder",
    "compare",
    "fit",
    "multi_chain_ladder",
    "munich_chain_ladder",
    "paid_incurred_chain",
    "predict",
    "read_selection",
    "read_transactions",
    "read_triangles",
    "write_selection",
    "write_workbook",
]

_publish(globals())
