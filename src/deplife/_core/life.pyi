from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._core.copulas import Bivariate

_Policies: TypeAlias = Mapping[str, NDArray[Any]]
_Done: TypeAlias = tuple[Floats, NDArray[np.uint8]]

class Law: ...

class Model:
    def __init__(
        self,
        laws: Sequence[Law],
        multipliers: Sequence[Sequence[float]],
        survival_copula: Bivariate | None,
        anchor: int,
        shock_rate: float,
    ) -> None: ...

def formula_law(name: str, parameters: Sequence[float], shift: float) -> Law: ...
def table_law(
    first_age: float, survivors: Floats, starts: Floats, constant_force: bool, shift: float
) -> Law: ...
def value(
    model: Model,
    policies: _Policies,
    n: int,
    curve_times: Sequence[float],
    curve_log_factors: Sequence[float],
    method: int,
) -> _Done: ...
def cash_flows(model: Model, policies: _Policies, n: int) -> _Done: ...
def survival(model: Model, policies: _Policies, n: int) -> _Done: ...
def hazards(model: Model, policies: _Policies, n: int, of_y: bool) -> _Done: ...
def sample(model: Model, policies: _Policies, n: int, seed: int, first_row: int) -> _Done: ...
