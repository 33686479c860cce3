import numpy as np
from numpy.typing import NDArray

def encode_labels(
    offsets: NDArray[np.int32], data: NDArray[np.uint8]
) -> tuple[NDArray[np.int32], list[str]] | None: ...
