from collections.abc import Sequence
from typing import TypeAlias

from numpy.typing import ArrayLike

from deplife._core.copulas import Bivariate

_Law: TypeAlias = tuple[bool, float, float]
_Lives: TypeAlias = tuple[ArrayLike, ArrayLike, ArrayLike, float]

class Experience:
    def __init__(self, lives: Sequence[_Lives], runs: ArrayLike, from_birth: bool, /) -> None: ...
    def likelihood(
        self, laws: Sequence[_Law], survival: Bivariate, thetas: Sequence[float], shock_rate: float, /
    ) -> tuple[float, list[list[float]], list[float], float]: ...
    def condense(self, lattices: Sequence[tuple[float, float]], /) -> Experience: ...
    def terms(self) -> int: ...

def expected_deaths(law: _Law, start: ArrayLike, end: ArrayLike, /) -> list[float]: ...
