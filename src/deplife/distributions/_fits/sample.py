"""Observed claims or counts, checked, with what limited their observation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.value import settle
from deplife._saved import saved
from deplife.distributions._base import aligned, finite_points, points
from deplife.distributions._discrete import warn_if_totalled

MAX_OBSERVATIONS = 100_000_000


@saved
@dataclass(frozen=True, eq=False)
class ClaimSample:
    """Each of the `values` is seen only because it passed its `truncation`; if `censored`, it was larger."""

    values: Floats
    truncation: Floats
    censored: NDArray[np.bool_]
    exposure: Floats | None

    @classmethod
    def of(
        cls,
        data: Any,
        truncation: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> "ClaimSample":
        values = finite_points("data", data)
        values = values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
        if values.ndim != 1 or not 0 < values.size <= MAX_OBSERVATIONS:
            raise InputError(
                f"data has shape {values.shape}; expected one list of up to {MAX_OBSERVATIONS:,}"
            )

        warn_if_totalled("data", values)

        def beside(name: str, given: object) -> Floats:
            column = np.array(points(name, aligned(name, given, data)))
            if column.shape not in ((), values.shape):
                raise InputError(f"{name} has shape {column.shape}; expected one for each of {values.size:,}")
            return np.broadcast_to(column, values.shape)

        least = beside("truncation", -np.inf if truncation is None else truncation)
        checks.require("data", values, values >= least, "at least its truncation; leave out those under it")
        flags = beside("censored", 0 if censored is None else censored)
        checks.require(
            "censored", flags, (flags == 0) | (flags == 1), "true or false, such as amount >= limit"
        )
        if flags.all():
            raise InputError("every value is censored, so nothing can be estimated")
        sizes = None if exposure is None else beside("exposure", exposure)
        if sizes is not None:
            valid = np.isfinite(sizes) & ((sizes > 0) | ((sizes == 0) & (values == 0)))
            checks.require("exposure", sizes, valid, "a finite number above 0")
        sample = cls(values.copy(), least, flags == 1, sizes)
        settle(sample, **vars(sample))
        return sample if sizes is None or sizes.all() else sample.where(sizes > 0)

    def __len__(self) -> int:
        return self.values.size

    @property
    def floor(self) -> float:
        """The lowest truncation."""
        return float(self.truncation.min())

    def where(self, kept: NDArray[np.bool_], floor: float = -np.inf) -> "ClaimSample":
        """Some of the rows, with their truncation raised to `floor`."""
        sizes = None if self.exposure is None else self.exposure[kept]
        return ClaimSample(
            self.values[kept], np.maximum(self.truncation[kept], floor), self.censored[kept], sizes
        )

    def survival(self) -> tuple[Floats, Floats]:
        """The distinct uncensored values, and the product-limit estimate of the chance of exceeding each."""
        values, ties = np.unique(self.values[~self.censored], return_counts=True)
        entered = np.searchsorted(np.sort(self.truncation), values, side="right")
        at_risk = entered - np.searchsorted(np.sort(self.values), values)
        # Where only a claim or two have passed their truncation so far, they must not take all the chance.
        early = (ties == at_risk) & (entered < len(self))
        return values, np.cumprod(np.where(early, 1.0, 1 - ties / at_risk), dtype=np.float64)
