"""Reserves from expected loss ratios and the chain ladder's pattern."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife.reserving._ladders.chain_ladder import chain_ladder
from deplife.reserving._ladders.selection import Selections
from deplife.reserving._ladders.tails import TailRule
from deplife.reserving._ladders.ultimates import origin_frame
from deplife.reserving._triangles.frames import in_order
from deplife.reserving._triangles.triangle import Triangle

if TYPE_CHECKING:
    import pandas as pd

_MAX_LOSS_RATIO = 20
_MAX_ITERATIONS = 10_000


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
    _title: str = "Bornhuetter–Ferguson"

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
        frame = self.to_frame().assign(loss_ratio=np.append(self.loss_ratios, np.nan))
        return [self._title, "", cells_of(frame, {"loss_ratio": ".1%"})]

    def __repr__(self) -> str:
        return f"<BornhuetterFerguson: reserve {amount(self.reserve)}>"


def bornhuetter_ferguson(
    triangle: Triangle,
    loss_ratio: ArrayLike | Literal["cape-cod"],
    *,
    decay: float = 1.0,
    trend: float = 0.0,
    iterations: int = 1,
    selection: Selections = None,
    tail: TailRule = 1.0,
) -> BornhuetterFerguson:
    """Premium × expected loss ratio × the share that the chain ladder says is still to come.

    Args:
        loss_ratio: One ratio, one for each origin, or "cape-cod" to estimate them from the triangle.
        decay: In Cape Cod, another origin's weight falls by this factor for each origin between the two.
        trend: In Cape Cod, the growth of the loss ratio from one origin to the next.
        iterations: Each further one expects the ultimate of the one before. Two are Benktander's method.
        selection: As for `chain_ladder`; so is `tail`.

    >>> paid = reserving.Triangle([[50, 100], [60]], cumulative=True, premium=[125, 150])
    >>> reserving.bornhuetter_ferguson(paid, 0.7).reserve
    52.5
    >>> reserving.bornhuetter_ferguson(paid, 0.7, iterations=2).reserve
    56.25
    """
    if not isinstance(triangle, Triangle) or triangle.premium is None:
        raise InputError("Bornhuetter–Ferguson needs one Triangle with premiums")
    decay = checks.number("decay", decay, minimum=0, maximum=1)
    trend = checks.number("trend", trend, above=-1, below=1)
    iterations = checks.integer("iterations", iterations, minimum=1, maximum=_MAX_ITERATIONS)
    ladder, ages = chain_ladder(triangle, selection=selection, tail=tail), triangle._ages
    premium = np.where(ages < 0, 0.0, triangle._exposure("triangle"))
    to_ultimate = np.cumprod(np.append(ladder.factors, ladder.tail)[::-1])[::-1][ages]
    if (to_ultimate <= 0).any():
        origin = triangle.origins[int(np.argmax(to_ultimate <= 0))]
        raise InputError(f"the factor to ultimate of origin {origin} is not positive, so it gives no pattern")
    if isinstance(loss_ratio, str):
        checks.choice("loss_ratio", loss_ratio, ("cape-cod",))
        ratios = _cape_cod(ladder.latest, premium / to_ultimate, decay, trend)
    elif (decay, trend) != (1, 0):
        raise InputError('decay and trend estimate the loss ratios, so they need loss_ratio="cape-cod"')
    else:
        ratios = _given_ratios(loss_ratio, triangle)
    unpaid = 1 - 1 / to_ultimate
    with np.errstate(over="ignore", invalid="ignore"):
        reserves = premium * ratios * unpaid
        for _ in range(iterations - 1):
            reserves = unpaid * (ladder.latest + reserves)
    if not np.isfinite(reserves).all():
        raise InputError("the reserves overflow; lower the trend or the number of iterations")
    title = "Bornhuetter–Ferguson" + ", Cape Cod" * isinstance(loss_ratio, str)
    title += f", decay {decay:g}" * (decay != 1) + f", trend {100 * trend:g}%" * (trend != 0)
    title += {1: "", 2: ", iterated as by Benktander"}.get(iterations, f", {iterations} iterations")
    return BornhuetterFerguson(triangle, ladder.latest, checks.frozen(reserves), checks.frozen(ratios), title)


def _cape_cod(latest: Floats, used_premium: Floats, decay: float, trend: float) -> Floats:
    """Each origin's ratio of the losses so far, trended to it, to the premium that they have used up."""
    distance = np.subtract.outer(np.arange(len(latest)), np.arange(len(latest)))
    weights = decay ** np.abs(distance)
    exposure = weights @ used_premium
    with np.errstate(over="ignore", invalid="ignore"):
        losses = (weights * (1 + trend) ** distance) @ latest
    ratios: Floats = np.divide(losses, exposure, out=np.zeros_like(losses), where=exposure > 0)
    return ratios


def _given_ratios(loss_ratio: ArrayLike, triangle: Triangle) -> Floats:
    ratios = checks.floats("loss_ratio", in_order("loss_ratio", loss_ratio, triangle.origins))
    valid = (ratios >= 0) & (ratios <= _MAX_LOSS_RATIO)
    checks.require("loss_ratio", ratios, valid, f"a ratio from 0 to {_MAX_LOSS_RATIO}, such as 0.65")
    if ratios.shape not in ((), triangle.shape[:1]):
        raise InputError(f"loss_ratio has shape {ratios.shape}; expected one ratio, or {triangle.shape[0]}")
    return np.broadcast_to(ratios, triangle.shape[0])
