"""How a chain ladder's reserve is paid, and its error resolved, over the periods to come."""

from typing import Any, NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Indices
from deplife._base.interest import Interest, split_interest
from deplife.reserving._ladders.links import Links


class Steps(NamedTuple):
    links: Links
    completed: Floats
    factors: Floats  # with the tail's last
    sigmas: Floats


def errors(steps: Steps, whole: float, next_diagonal: float, *, has_tail: bool) -> Floats:
    """Split the squared error `whole` by diagonal, of which the kernel has given the first part."""
    left = _squared_errors_left(steps)
    tail = max(whole - left[0], 0.0) if has_tail else 0.0
    left += tail
    left[0] = whole
    if len(left) > 2:
        left[1] = max(whole - next_diagonal, tail)
    # Negative amounts can make the formula rise, though no diagonal takes knowledge away.
    left = np.minimum.accumulate(np.append(left, [0.0] * has_tail))
    return np.sqrt(left[:-1] - left[1:])


def _squared_errors_left(steps: Steps) -> Floats:
    """Mack's squared error without the tail's own, as it is expected to be after 0, 1, 2… more diagonals."""
    links, ages = steps.links, steps.links.triangle._ages
    count = len(steps.sigmas)
    waits = np.arange(count) - ages[:, None]  # the diagonals that come before an origin takes a step
    origins, columns = np.nonzero((waits >= 0) & (ages >= 0)[:, None])
    horizon = int(waits[origins, columns].max(initial=-1)) + 1
    amounts = steps.completed[origins, columns]
    weights = links.weight_of(amounts)

    def by_wait(values: Floats) -> Floats:
        places = waits[origins, columns] * count + columns
        return np.bincount(places, values, (horizon + 1) * count).reshape(horizon + 1, count).astype(float)

    def ahead(values: Floats) -> Floats:
        return np.cumsum(by_wait(values)[::-1], axis=0)[::-1]

    def known(past: Floats, values: Floats) -> Floats:
        arrived = np.insert(by_wait(values)[:-1], 0, past.sum(axis=0), axis=0)
        return np.cumsum(arrived, axis=0)

    noise = ahead(np.divide(amounts**2, weights, out=np.zeros_like(amounts), where=weights > 0))
    volumes = np.abs(known(links.weights, weights))
    noisy = known(np.maximum(links.weights, 0), np.maximum(weights, 0))
    estimation = noisy * (ahead(amounts) / np.where(volumes > 1e-14 * noisy, volumes, np.inf)) ** 2
    beyond = np.cumprod(steps.factors[::-1])[::-1][1:]
    left: Floats = (noise + estimation) @ (np.nan_to_num(steps.sigmas) * beyond) ** 2
    return left


def payments(latest: Floats, ages: Indices, factors: Floats) -> Floats:
    """By origin and future period. Each origin takes its next step in the first period."""
    ages = np.where(ages < 0, len(factors), ages)
    steps = np.minimum(ages[:, None] + np.arange(len(factors) - ages.min()), len(factors))
    own = np.append(factors, 1.0)[steps]
    before = np.cumprod(np.insert(own, 0, latest, axis=1), axis=1)[:, :-1]
    flows: Floats = before * (own - 1) + 0.0
    return flows


def present_value(flows: Floats, years: float, interest: Interest) -> Any:
    """Of flows in the middle of successive periods of so many `years`."""
    rates, curve = split_interest(interest)
    times = (np.arange(len(flows)) + 0.5) * years
    discounts = (1 + rates[..., None]) ** -times if curve is None else curve.discount(times)
    return checks.scalar_or_array(np.asarray(discounts @ flows))
