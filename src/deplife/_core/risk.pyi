from collections.abc import Sequence
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats

RESCALE_BITS: int
HALVES_APART: float
NORMAL_OFFSET: float
STUDENT_OFFSET: float

class Scale(Enum):
    uniform = 0
    normal = 1
    student = 2

class Quantiles:
    def __init__(
        self,
        scale: Scale,
        cubics: Floats,
        values: Floats,
        thresholds: Floats,
        ramps: Sequence[Sequence[float]],
        base: float,
    ) -> None: ...

def row_keys(scale: Scale) -> list[float]: ...
def look_up(table: Quantiles, arguments: Floats) -> Floats: ...
def draw_totals(claim: Quantiles, seed: int, first_claim: int, counts: NDArray[np.uint64]) -> Floats: ...
def recurse(f: Floats, a: float, b: float, g: Floats, begin: int, end: int) -> int: ...
def convolve(f: Floats, g: Floats, n: int) -> Floats: ...
