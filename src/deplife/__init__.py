"""Actuarial models for risks that are not independent, on one copula core."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from deplife import _saved  # noqa: F401  (opens the pickles of earlier releases)
from deplife._base.config import set_threads, show_config
from deplife._base.errors import ConvergenceError, DeplifeWarning, InputError
from deplife._version import __version__

if TYPE_CHECKING:
    from deplife import capital, copulas, datasets, dfa, distributions, io, life, plots, reserving, risk

__all__ = [
    "ConvergenceError",
    "DeplifeWarning",
    "InputError",
    "__version__",
    "capital",
    "copulas",
    "datasets",
    "dfa",
    "distributions",
    "io",
    "life",
    "plots",
    "reserving",
    "risk",
    "set_threads",
    "show_config",
]


def __getattr__(name: str) -> object:
    # Parts load on first use, so that the command line and `import deplife` start at once.
    if name in __all__:
        return _import_module(f"deplife.{name}")
    raise AttributeError(f"module 'deplife' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
