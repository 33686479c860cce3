from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

def read_cells(
    offsets: NDArray[np.int32], data: NDArray[np.uint8], form: str, blanks: Sequence[str]
) -> tuple[NDArray[Any], list[str]] | None: ...
