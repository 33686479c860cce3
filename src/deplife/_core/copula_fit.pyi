from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._core.copulas import Spec

class Method:
    __members__: ClassVar[dict[str, Method]]

class Statistic:
    __members__: ClassVar[dict[str, Statistic]]

class Outcome:
    @property
    def name(self) -> str: ...

class Problem:
    def __init__(self, shape: Spec, theta: tuple[float, float], df: tuple[float, float], /) -> None: ...

class Estimate:
    theta: float
    df: float
    correlation: list[float]
    loglik: float
    outcome: Outcome

class Bootstrap:
    def __init__(
        self,
        problem: Problem,
        fitted: Spec,
        method: Method,
        statistic: Statistic,
        seed: int,
        /,
    ) -> None: ...
    def run(self, u: ArrayLike, first: int, count: int, /) -> NDArray[np.float64]: ...

def pair_measures(u: ArrayLike, method: Method, /) -> list[float]: ...
def empirical_cdf(sample: ArrayLike, queries: ArrayLike, /) -> NDArray[np.float64]: ...
def maximise_likelihood(problem: Problem, u: ArrayLike, /) -> Estimate: ...
def from_correlations(problem: Problem, u: ArrayLike, pairs: list[float], /) -> Estimate: ...
