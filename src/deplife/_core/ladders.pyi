import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats, Indices

def chain_ladder(
    cumulative: Floats, latest: Floats, ages: Indices, tails: Floats, log_linear: bool, /
) -> tuple[Floats, Floats, NDArray[np.uint8], Floats, Floats, Floats]: ...
