from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._core.copulas import Bivariate

_Policies: TypeAlias = Mapping[str, NDArray[Any]]
_Knots: TypeAlias = tuple[Sequence[float], Sequence[float]]
_Done: TypeAlias = tuple[Floats, NDArray[np.uint8]]

class Law: ...

class Patches:
    def __init__(self) -> None: ...

class Model:
    def __init__(
        self,
        laws: Sequence[Law],
        links: Sequence[Sequence[int]],
        multipliers: Sequence[Sequence[float]],
        survival_copula: Bivariate | None,
        patches: Patches | None,
        anchor: int,
        shock_rate: float,
    ) -> None: ...

def formula_law(name: str, parameters: Sequence[float], shift: float) -> Law: ...
def table_law(
    first_age: int,
    rates: Floats,
    starts: Sequence[int],
    factors: Floats,
    year_fraction: float,
    constant_force: bool,
    shift: float,
) -> Law: ...
def value(
    model: Model,
    policies: _Policies,
    n: int,
    interest: _Knots,
    indices: Sequence[_Knots],
    lapses: Sequence[Sequence[float]],
    wanted: tuple[object, ...],
) -> tuple[NDArray[np.uint8], dict[str, Floats], Floats, Floats, Floats]: ...
def simulate(
    model: Model,
    policies: _Policies,
    n: int,
    interest: _Knots,
    indices: Sequence[_Knots],
    lapses: Sequence[Sequence[float]],
    factors: Floats,
    first_age: float,
    seed: int,
    first_path: int,
    paths: int,
) -> _Done: ...
def survival(model: Model, policies: _Policies, n: int) -> _Done: ...
def hazards(model: Model, policies: _Policies, n: int, of_y: bool) -> _Done: ...
def sample(model: Model, policies: _Policies, n: int, seed: int, first_row: int) -> _Done: ...
