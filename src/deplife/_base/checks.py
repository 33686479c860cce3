"""Checks that turn arguments into clean arrays and numbers, or raise `InputError`."""

import numbers
import sys
from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base.errors import InputError, suggestion

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Rng: TypeAlias = int | np.random.Generator | None
Progress: TypeAlias = Callable[[int, int | None], None]
"""Called between chunks of a long job with the work done so far and the total, if it is known."""


def floats(name: str, value: ArrayLike) -> Floats:
    """`value` as an array of doubles of any shape, without a copy where it already is one."""
    try:
        array = np.asanyarray(value)
        if array.dtype.kind not in "fiubO":
            raise TypeError
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array.astype(np.float64), np.nan)
        elif array.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
            array = np.where(pandas.isna(array), np.nan, array)
        return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number or an array of numbers, not {_brief(value)}") from None


def require(name: str, values: NDArray[Any], valid: ArrayLike, expected: str) -> None:
    """Raise for the first element of `values` where `valid` is false, naming its position."""
    ok = np.asarray(valid)
    if ok.all():
        return
    values, ok = np.broadcast_arrays(values, ok)
    index = np.unravel_index(np.argmin(ok), ok.shape)
    place = f"{name}[{', '.join(map(str, index))}]" if index else name
    raise InputError(f"{place} is {_brief(values.item(index))}; expected {expected}")


def number(
    name: str,
    value: object,
    *,
    minimum: float | None = None,
    above: float | None = None,
    maximum: float | None = None,
    below: float | None = None,
    allow_infinity: bool = False,
) -> float:
    """One real number within the given limits. NaN never passes."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    limits = {"at least": minimum, "above": above, "at most": maximum, "below": below}
    wanted = " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if limit is not None)
    if (
        (x := _real(value)) is not None
        and (np.isfinite(x) or (allow_infinity and not np.isnan(x)))
        and (minimum is None or x >= minimum)
        and (above is None or x > above)
        and (maximum is None or x <= maximum)
        and (below is None or x < below)
    ):
        return x
    kind = "a number" if allow_infinity else "a finite number"
    raise InputError(f"{name} is {_brief(value)}; expected {kind}{', ' + wanted if wanted else ''}")


def integer(name: str, value: object, *, minimum: int = 0, maximum: int | None = None) -> int:
    """One whole number within the given limits; 1e6 counts as whole."""
    if (x := _real(value)) is not None and x.is_integer():
        whole = int(value) if isinstance(value, numbers.Integral) else int(x)
        if whole >= minimum and (maximum is None or whole <= maximum):
            return whole
    wanted = f"of at least {minimum:,}" if maximum is None else f"from {minimum:,} to {maximum:,}"
    raise InputError(f"{name} is {_brief(value)}; expected a whole number {wanted}")


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of a fixed set of words."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} is {_brief(value)}; {suggestion(value, choices)}")


def seed(rng: Rng) -> int:
    """The 64-bit key of the counter-based generator. A Generator is advanced; None is fresh entropy."""
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**64, dtype=np.uint64))
    entropy = None if rng is None else integer("rng", rng)
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])


def scalar_or_array(values: NDArray[Any]) -> Any:
    """A Python scalar where the arguments were scalars, else the array."""
    return values.item() if values.ndim == 0 else values


def repeats(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a value has come before."""
    repeated = np.ones(values.size, dtype=bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    return repeated


def frozen(values: ArrayLike) -> Floats:
    """A read-only copy, for the fields of immutable values."""
    array = np.array(values, dtype=np.float64)
    array.setflags(write=False)
    return array


def _real(value: object) -> float | None:
    """None for what is no number, or is too large for a double."""
    try:
        return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else None
    except OverflowError:
        return None


def _brief(value: object) -> str:
    if isinstance(value, int) and abs(value) > 10**60:  # Python refuses to print the longest
        return "a number of over 60 digits"
    text = repr(value.item() if isinstance(value, np.generic) else value).replace("\n", " ")
    return text if len(text) <= 60 else text[:57] + "..."
