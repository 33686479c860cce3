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

class Listing:
    def __init__(
        self,
        origins: NDArray[np.int64],
        dates: NDArray[np.int64],
        lines: NDArray[np.int32],
        amounts: Floats,
        line_count: int,
        valuation: int,
        /,
    ) -> None: ...
    def survey(self, largest_amount: float, /) -> tuple[int, int, int, Indices] | None: ...
    def add_to(
        self, grid: Floats, lines: Indices, origins: Indices, dates: Indices, first_day: int, /
    ) -> NDArray[np.bool_]: ...
