"""Capital for risks from any part of deplife, joined by a copula or by a tree of them."""

from deplife._saved import publish as _publish
from deplife.capital._compare import compare
from deplife.capital._file import Model, read_model
from deplife.capital._portfolio import Portfolio
from deplife.capital._result import Result

__all__ = ["Model", "Portfolio", "Result", "compare", "read_model"]

_publish(globals())
