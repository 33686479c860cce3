"""Copulas: the families, their reflections and nests, and fitting them to data."""

from deplife.copulas._archimedean import Archimedean, Clayton, Frank, Gumbel, Joe
from deplife.copulas._copula import Copula, Reflected
from deplife.copulas._elliptical import Gaussian, StudentT
from deplife.copulas._nested import Nested
from deplife.copulas._parameter_free import Comonotonic, Countermonotonic, Independence

__all__ = [
    "Archimedean",
    "Clayton",
    "Comonotonic",
    "Copula",
    "Countermonotonic",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Independence",
    "Joe",
    "Nested",
    "Reflected",
    "StudentT",
]
