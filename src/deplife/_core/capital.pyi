from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._core.risk import Quantiles as _Quantiles

def cede_given(
    stages: object, counts: NDArray[np.integer], losses: Floats, expenses: Floats | None, out: Floats
) -> None: ...
def cede_drawn(
    stages: object, counts: NDArray[np.integer], claim: _Quantiles, seed: int, first_year: int, out: Floats
) -> None: ...
def draw(
    copula: object,
    sources: list[_Quantiles | Floats | None],
    seed: int,
    first_row: int,
    outs: Sequence[Floats],
    totals: Floats | None,
) -> None: ...
def reorder(uniforms: Floats, table: Floats, edges: Sequence[int]) -> None: ...
def split(
    quantiles: Floats,
    rows: NDArray[np.uint32],
    sums: Floats,
    coarse: NDArray[np.uint32],
    order: NDArray[np.uint32],
) -> None: ...
def take_out(quantiles: Floats, rows: NDArray[np.uint32], sums: Floats, keys: NDArray[np.uint64]) -> None: ...
def put_back(quantiles: Floats, rows: NDArray[np.uint32], sums: Floats, keys: NDArray[np.uint64]) -> None: ...
def claim_pages(fresh: Floats) -> None: ...
