"""Reserves from expected loss ratios and the chain ladder's pattern."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife.reserving._ladders.chain_ladder import Tail, chain_ladder, origin_frame
from deplife.reserving._triangles.triangle import Triangle, in_order

if TYPE_CHECKING:
    import pandas as pd

_MAX_LOSS_RATIO = 20


@dataclass(frozen=True, eq=False, repr=False)
class BornhuetterFerguson(Summarised):
    """Reserves by origin, with the expected loss ratios that they rest on.

    >>> paid = reserving.Triangle([[50, 100], [60]], cumulative=True, premium=[125, 150])
    >>> reserving.bornhuetter_ferguson(paid, 0.8).ultimates
    array([100., 120.])
    """

    triangle: Triangle
    latest: Floats
    reserves: Floats
    loss_ratios: Floats

    @property
    def ultimates(self) -> Floats:
        return self.latest + self.reserves

    @property
    def reserve(self) -> float:
        return float(self.reserves.sum())

    def to_frame(self) -> "pd.DataFrame":
        """The figures by origin, with a last row of totals."""
        return origin_frame(self.triangle, self.latest, self.reserves)

    def _sections(self) -> list[Section]:
        return ["Bornhuetter–Ferguson", "", cells_of(self.to_frame())]

    def __repr__(self) -> str:
        return f"<BornhuetterFerguson: reserve {amount(self.reserve)}>"


def bornhuetter_ferguson(
    triangle: Triangle, loss_ratio: ArrayLike | Literal["cape-cod"], *, tail: Tail = 1.0
) -> BornhuetterFerguson:
    """Premium × expected loss ratio × the share that the chain ladder says is still to come.

    Args:
        loss_ratio: One ratio, one for each origin, or "cape-cod" to estimate one from the triangle.
        tail: As for `chain_ladder`.

    >>> paid = reserving.Triangle([[50, 100], [60]], cumulative=True, premium=[125, 150])
    >>> reserving.bornhuetter_ferguson(paid, 0.7).reserve
    52.5
    """
    if not isinstance(triangle, Triangle) or triangle.premium is None:
        raise InputError("Bornhuetter–Ferguson needs one Triangle with premiums")
    ladder, ages = chain_ladder(triangle, tail=tail), triangle._ages
    premium = np.where(ages < 0, 0.0, triangle._exposure("triangle"))
    to_ultimate = np.cumprod(np.append(ladder.factors, ladder.tail)[::-1])[::-1][ages]
    if (to_ultimate <= 0).any():
        origin = triangle.origins[int(np.argmax(to_ultimate <= 0))]
        raise InputError(f"the factor to ultimate of origin {origin} is not positive, so it gives no pattern")
    if isinstance(loss_ratio, str):
        checks.choice("loss_ratio", loss_ratio, ("cape-cod",))
        ratios = np.asarray(ladder.latest.sum() / (premium / to_ultimate).sum())
    else:
        ratios = checks.floats("loss_ratio", in_order(loss_ratio, triangle.origins))
        valid = (ratios >= 0) & (ratios <= _MAX_LOSS_RATIO)
        checks.require("loss_ratio", ratios, valid, f"a ratio from 0 to {_MAX_LOSS_RATIO}, such as 0.65")
        if ratios.shape not in ((), ages.shape):
            raise InputError(f"loss_ratio has shape {ratios.shape}; expected one ratio, or {len(ages)}")
    reserves = checks.frozen(premium * ratios * (1 - 1 / to_ultimate))
    return BornhuetterFerguson(
        triangle, ladder.latest, reserves, checks.frozen(np.broadcast_to(ratios, ages.shape))
    )
