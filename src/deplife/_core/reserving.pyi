from collections.abc import Sequence
from typing import Any

from deplife._base.checks import Floats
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
        sizes: tuple[int, int, int, int],
        lapack: tuple[object, object],
        /,
    ) -> None: ...

def bootstrap(
    plan: Plan, seed: int, first: int, count: int, shifts: Sequence[Floats], /
) -> Floats | None: ...
