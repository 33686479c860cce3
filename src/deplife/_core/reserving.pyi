from collections.abc import Sequence
from typing import Any

from deplife._base.checks import Floats, Indices
from deplife._core.copulas import Spec

def effect_density(
    shift: int,
    prior: int,
    rule: int,
    nodes: Floats,
    log_weights: Floats,
    residual: Floats,
    sigma: Floats,
    spread: Floats,
    /,
) -> Floats: ...
def effect_derivatives(
    shift: int,
    prior: int,
    rule: int,
    nodes: Floats,
    log_weights: Floats,
    residual: Floats,
    sigma: Floats,
    spread: Floats,
    /,
) -> Floats: ...
def effect_tails(
    shift: int,
    prior: int,
    rule: int,
    nodes: Floats,
    log_weights: Floats,
    residual: Floats,
    sigma: Floats,
    spread: Floats,
    /,
) -> Floats: ...

class Plan:
    def __init__(
        self,
        lines: Sequence[dict[str, Any]],
        copula: Spec,
        thetas: Floats,
        refit: bool,
        refit_copula: bool,
        slots: tuple[int, int],
        lapack: tuple[object, object, object],
        /,
    ) -> None: ...

def bootstrap(plan: Plan, seed: int, first: int, shifts: Sequence[Floats], sums: Floats, /) -> bool: ...
def marginal_totals(cells: Indices, amounts: Floats, origins: int, periods: int, /) -> Floats | None: ...

class Mode:
    def __init__(
        self,
        effects: Floats,
        terms: Indices,
        slopes: Floats,
        offsets: Floats,
        amounts: Floats,
        start: Floats,
        prior_dispersion: float,
        lapack: tuple[object, object, object],
        /,
    ) -> None: ...
    def advance(self, steps: int, /) -> bool: ...
    def expansion(self) -> tuple[Floats, Floats, Floats, float]: ...

class Forecast:
    def __init__(
        self,
        lines: Sequence[dict[str, Any]],
        copula: Spec | None,
        coefficients: int,
        effects: int,
        slots: int,
        /,
    ) -> None: ...

def predict(forecast: Forecast, seed: int, first: int, sums: Floats, /) -> None: ...
