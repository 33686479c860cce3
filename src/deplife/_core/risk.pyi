from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from deplife._checks import Floats

RESCALE_BITS: int
UPPER_HALF_SCALE: float
SCORE_OFFSET: float

class Quantiles:
    def __init__(
        self,
        of_scores: bool,
        cubics: Floats,
        values: Floats,
        thresholds: Floats,
        ramps: Sequence[Sequence[float]],
        base: float,
    ) -> None: ...

def row_keys(of_scores: bool) -> list[float]: ...
def look_up(table: Quantiles, arguments: Floats) -> Floats: ...
def draw_totals(claim: Quantiles, seed: int, first_claim: int, counts: NDArray[np.uint64]) -> Floats: ...
def recurse(f: Floats, a: float, b: float, g: Floats, begin: int, end: int) -> int: ...
def convolve(f: Floats, g: Floats, n: int) -> Floats: ...
