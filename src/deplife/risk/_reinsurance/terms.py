"""Treaties as the plain numbers that C++ reads. `src/cpp/reinsurance/years.hpp` describes each field."""

import math
from typing import NamedTuple


class Ramp(NamedTuple):
    low: float
    high: float
    anchor: float
    slope: float = 1.0

    @classmethod
    def layer(cls, retention: float, limit: float, slope: float = 1.0) -> "Ramp":
        return cls(retention, retention + limit, retention, slope)


WHOLE = Ramp(-math.inf, math.inf, 0.0)


class LayerTerms(NamedTuple):
    name: str
    each: Ramp
    year: Ramp = WHOLE
    reinstatements: tuple[Ramp, ...] = ()


class Stage(NamedTuple):
    layers: tuple[LayerTerms, ...]
    on_each_claim: bool
    includes_expenses: bool

    @property
    def on_total(self) -> bool:
        return any(layer.year != WHOLE for layer in self.layers)
