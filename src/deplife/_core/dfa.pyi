from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats

BIN_BITS: int
OCTAVES: int

def run_paths(
    plan: object,
    centres: Sequence[float],
    scales: Sequence[float],
    seed: int,
    first: int,
    n: int,
    grain: int,
    count: bool,
    keep: bool,
) -> tuple[Floats, Floats, NDArray[np.uint32], Floats]: ...
