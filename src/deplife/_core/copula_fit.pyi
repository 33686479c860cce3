from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._core.copulas import Bivariate, Spec

class Method:
    __members__: ClassVar[dict[str, Method]]

class Statistic:
    __members__: ClassVar[dict[str, Statistic]]

class Outcome:
    found: ClassVar[Outcome]
    def __int__(self) -> int: ...
    def __init__(self, value: int, /) -> None: ...
    @property
    def name(self) -> str: ...

class Problem:
    def __init__(
        self,
        shape: Spec,
        theta: tuple[float, float],
        df: tuple[float, float],
        others: Sequence[tuple[float, float]],
        starts: Sequence[Sequence[float]],
        /,
    ) -> None: ...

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
def fit_pairs(
    sides: ArrayLike,
    pairs: Sequence[tuple[int, int]],
    taus: Sequence[float],
    problems: Sequence[Problem],
    quick: bool,
    by_sign: bool,
    /,
) -> NDArray[np.float64]: ...
def pair_terms(sides: ArrayLike, pair: tuple[int, int], copula: Bivariate, /) -> NDArray[np.float64]: ...
def condition_pairs(
    sides: ArrayLike, pairs: Sequence[tuple[int, int]], copulas: Sequence[Bivariate], /
) -> NDArray[np.float64]: ...
def pair_taus(sides: ArrayLike, pairs: Sequence[tuple[int, int]], /) -> NDArray[np.float64]: ...
def from_correlations(problem: Problem, u: ArrayLike, pairs: list[float], /) -> Estimate: ...
