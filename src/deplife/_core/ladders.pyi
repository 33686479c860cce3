import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats, Indices

def chain_ladder(
    cumulative: Floats,
    latest: Floats,
    ages: Indices,
    tails: Floats,
    kept: NDArray[np.bool_] | None,
    typed: Floats | None,
    power: int,
    log_linear: bool,
    /,
) -> tuple[Floats, Floats, Floats, NDArray[np.uint8], Floats, Floats, Floats]: ...
