"""Libraries that take longer to import than a small job takes to run. Each is loaded when first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["pc", "pd", "special"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # doctest and pickle probe whatever a module holds
            raise AttributeError(name)
        self.__dict__[name] = member = getattr(import_module(self._module), name)
        return member


if TYPE_CHECKING:
    import pandas as pd
    import pyarrow.compute as pc
    from scipy import special
else:
    pc, pd, special = map(_Deferred, ("pyarrow.compute", "pandas", "scipy.special"))
