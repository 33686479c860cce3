"""Dynamic financial analysis: a non-life insurer's equity, year by year, under any copula."""

from deplife._saved import publish as _publish
from deplife.dfa._advice import advising_keys as advising_keys
from deplife.dfa._dependence import Dependence, Group
from deplife.dfa._file import read_model
from deplife.dfa._model import Model
from deplife.dfa._parts import Asset, Claims, Costs, Cover, Cycle, Market, Reserves, Response, Rule
from deplife.dfa._result import MEASURES as MEASURES, Result
from deplife.dfa._simulate import checked as checked, simulate
from deplife.dfa._studies import MAX_RUNS as MAX_RUNS, RequiredEquity, compare, required_equity, sweep
from deplife.dfa._triangle_keys import TriangleKeys as TriangleKeys, scale_of as scale_of

__all__ = [
    "Asset",
    "Claims",
    "Costs",
    "Cover",
    "Cycle",
    "Dependence",
    "Group",
    "Market",
    "Model",
    "RequiredEquity",
    "Reserves",
    "Response",
    "Result",
    "Rule",
    "compare",
    "read_model",
    "required_equity",
    "simulate",
    "sweep",
]

_publish(globals())
