"""A model of two to ten lives, and contracts that last while so many of them live."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Rng, scalar_or_array
from deplife._base.chunks import chunks
from deplife._base.errors import InputError
from deplife._base.interest import Interest, YieldCurve, split_interest
from deplife._base.result import Section, Summarised
from deplife.copulas import Copula
from deplife.life._couples.group_lives import Lives, has_exact_cdf
from deplife.life._couples.models import CopulaModel
from deplife.life._mortality.laws import MortalityLaw, checked_times
from deplife.life._mortality.tables import Table
from deplife.life._valuation.policies import MAX_AGE, SAME_DAY, shape_of

MOST_LIVES = 10
MAX_SAMPLE_VALUES = 10**9
_YEARS = np.arange(501.0)
_NEGLIGIBLE = 1e-15
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class _Contract(NamedTuple):
    """Terms that some groups share. An insurance has a `frequency` of 0."""

    alive: int
    rate: float
    deferral: float
    term: float
    timing: str
    frequency: float = 0.0
    escalation: float = 0.0
    endowment: float = 0.0


@dataclass(frozen=True)
class GroupModel(Summarised):
    """Two to ten lives, whose distribution functions a copula joins at "birth" or at "issue".

    All are alive at issue. The last axis of `ages` is the lives, and the other arguments broadcast against
    the axes before it. Above two lives, an elliptical copula or a vine is integrated by quasi-Monte Carlo,
    and values are good to about 0.0001 or 0.001 of their size.

    >>> men, women = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
    >>> group = life.GroupModel([men, women, men], copulas.Frank(3.367, dim=3))
    >>> round(group.annuity([70, 65, 60], interest=0.03, status=2), 6)
    15.66102
    """

    laws: Sequence[MortalityLaw]
    copula: Copula
    anchor: str = "birth"

    def __post_init__(self) -> None:
        laws = tuple(self.laws) if isinstance(self.laws, Sequence) else ()
        if not 2 <= len(laws) <= MOST_LIVES or not all(isinstance(law, MortalityLaw) for law in laws):
            given = (
                f"has {len(laws)} entries"
                if laws and not 2 <= len(laws) <= MOST_LIVES
                else f"is {self.laws!r}"
            )
            raise InputError(
                f"laws {given}; expected a list of 2 to {MOST_LIVES} mortality laws or life tables"
            )
        if not isinstance(self.copula, Copula) or self.copula.dim != len(laws):
            raise InputError(
                f"copula is {self.copula!r}; expected a copula of {len(laws)} dimensions, one for each life, "
                f"such as Frank(3, dim={len(laws)})"
            )
        checks.choice("anchor", self.anchor, ("birth", "issue"))
        object.__setattr__(self, "laws", laws)

    def survival(self, ages: ArrayLike, times: ArrayLike) -> Any:
        """The chance that each life outlives its own time. One time may serve for all."""
        at, ahead = self._ages(ages), checked_times("times", times)
        shape = shape_of({"ages": at, "times": ahead})
        lives, joined = self._lives(at.reshape(-1, len(self.laws))), self.copula.survival()
        everyone = joined.cdf(lives.at_issue)
        lives.require_possible(everyone > lives.least_chance())
        ahead = np.broadcast_to(ahead, shape)
        own = np.stack([law.survival(at[..., k], ahead[..., k]) for k, law in enumerate(self.laws)], axis=-1)
        chance = joined.cdf(own * lives.at_issue.reshape(at.shape)) / everyone.reshape(at.shape[:-1])
        return scalar_or_array(np.asarray(np.minimum(chance, 1)))

    def sample(self, ages: ArrayLike, n: int | None = None, *, rng: Rng = None) -> Floats:
        """Remaining lifetimes, with the lives along the last axis: one set for each group, or `n` of them."""
        at = self._ages(ages)
        count = 1 if n is None else checks.integer("n", n, maximum=MAX_SAMPLE_VALUES // max(at.size, 1))
        lives, generator = (
            self._lives(at.reshape(-1, len(self.laws))),
            np.random.default_rng(checks.seed(rng)),
        )
        drawn = np.empty((count * len(lives.ages), len(self.laws)))
        for rows in chunks(len(drawn), 1 << 16):
            drawn[rows] = lives.sample(np.arange(rows.start, rows.stop) % len(lives.ages), generator)
        return drawn.reshape(at.shape if n is None else (count, *at.shape))

    def annuity(
        self,
        ages: ArrayLike,
        *,
        interest: Interest,
        status: str | ArrayLike,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        frequency: ArrayLike = 1,
        timing: str | ArrayLike = "advance",
        escalation: ArrayLike = 0,
    ) -> Any:
        """The value of 1 a year while all live ("joint"), any does ("last"), or at least `status` do.

        The other arguments are those of `CoupleModel.annuity`.
        """
        terms = {"term": term, "deferral": deferral, "timing": timing, "frequency": frequency}
        return self._value("annuity", ages, interest, status, terms | {"escalation": escalation})

    def insurance(
        self,
        ages: ArrayLike,
        *,
        interest: Interest,
        status: str | ArrayLike,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        endowment: ArrayLike = False,
        timing: str | ArrayLike = "end_of_year",
    ) -> Any:
        """The value of 1 paid when `status` fails: at the first death for "joint", and the last for "last".

        The other arguments are those of `CoupleModel.insurance`.
        """
        terms = {"term": term, "deferral": deferral, "timing": timing, "endowment": endowment}
        return self._value("insurance", ages, interest, status, terms)

    def _sections(self) -> Iterator[Section]:
        yield from (f"life {k}: {law._label()}" for k, law in enumerate(self.laws, 1))
        yield f"dependence: {self.copula!r}, anchor {self.anchor}"
        if not has_exact_cdf(self.copula):
            yield "Values come from quasi-Monte Carlo, and are good to about 0.0001 or 0.001 of their size."

    def _ages(self, ages: ArrayLike) -> Floats:
        at = checks.floats("ages", ages)
        if at.shape[-1:] != (len(self.laws),):
            raise InputError(f"ages has shape {at.shape}; expected {len(self.laws)} ages along its last axis")
        checks.require("ages", at, (at >= 0) & (at <= MAX_AGE), f"an age from 0 to {MAX_AGE}")
        return at

    def _lives(self, ages: Floats) -> Lives:
        return Lives(self.laws, self.copula, self.anchor, ages)

    def _counts(self, status: str | ArrayLike) -> Floats:
        size, given = len(self.laws), np.asarray(status, dtype=object)
        known: dict[Any, int] = {"joint": size, "first": size, "last": 1} | {k: k for k in range(1, size + 1)}
        counts = [0 if isinstance(one, bool | list) else known.get(one, 0) for one in given.flat]
        found = np.reshape(counts, given.shape)
        checks.require("status", given, found > 0, f'"joint", "last", or a number of lives from 1 to {size}')
        return found

    def _value(
        self,
        product: str,
        ages: ArrayLike,
        interest: Interest,
        status: str | ArrayLike,
        terms: dict[str, Any],
    ) -> Any:
        at, counts = self._ages(ages), self._counts(status)
        if len(self.laws) == 2:
            couple = CopulaModel(self.laws[0], self.laws[1], self.copula, self.anchor)
            named = np.where(counts == 2, "joint", "last")
            return getattr(couple, product)(at[..., 0], at[..., 1], interest=interest, status=named, **terms)
        for k, law in enumerate(self.laws):  # checks the terms, and warns of a table that ends too soon
            getattr(law, product)(at[..., k], interest=interest, **terms)
        return scalar_or_array(self._by_contract(at, counts, interest, terms))

    def _by_contract(self, ages: Floats, counts: Floats, interest: Interest, terms: dict[str, Any]) -> Floats:
        """Groups that share their terms are valued together."""
        rates, curve = split_interest(interest)
        columns = {name: checks.floats(name, value) for name, value in terms.items() if name != "timing"}
        columns["term"] = np.where(np.isnan(columns["term"]), np.inf, columns["term"])
        columns |= {"alive": counts, "rate": np.nan_to_num(rates), "timing": np.asarray(terms["timing"])}
        shape = shape_of({"ages": ages[..., 0], "status": counts, "interest": rates} | columns)
        ages = np.broadcast_to(ages, (*shape, len(self.laws))).reshape(-1, len(self.laws))
        sharing: dict[tuple[Any, ...], list[int]] = {}
        for row, key in enumerate(
            zip(*(np.broadcast_to(c, shape).ravel().tolist() for c in columns.values()), strict=True)
        ):
            sharing.setdefault(key, []).append(row)
        values = np.empty(len(ages))
        for key, rows in sharing.items():
            contract = _Contract(**dict(zip(columns, key, strict=True)))
            integrated = contract.timing in ("continuous", "at_death")  # on panels that depend on the ages
            for part in chunks(len(rows), 1 if integrated else 256 // max(int(contract.frequency), 1) + 1):
                lives = self._lives(ages[rows[part]])
                times, weights = _schedule(contract, curve or YieldCurve([1], [contract.rate]), self, lives)
                values[rows[part]] = lives.at_least(contract.alive, times) @ weights if times.size else 0.0
        return values.reshape(shape)


def _schedule(
    contract: _Contract, curve: YieldCurve, model: GroupModel, lives: Lives
) -> tuple[Floats, Floats]:
    """Rising times, and the weights on the status's chances then that add up to the value."""
    start, frequency, discount = contract.deferral, contract.frequency, curve.discount
    end = min(start + contract.term, max(start, _horizon(contract, discount, lives)))
    if contract.timing in ("advance", "arrears"):
        late, periods = contract.timing == "arrears", (end - start) * frequency
        paid = np.arange(math.floor(periods + 1e-6) if late else math.ceil(periods - 1e-6))
        times = start + (paid + late) / frequency
        return times, discount(times) * (1 + contract.escalation) ** (paid // frequency) / frequency
    kept = contract.endowment * discount(end)
    if contract.timing == "end_of_year":
        times = np.unique(np.clip(_YEARS, start, end))
        paid = discount(np.ceil(times[1:] - SAME_DAY))
        return times, np.diff(paid, prepend=0, append=kept)
    edges = np.unique(np.clip(_breaks(start, curve, model, lives), start, end))
    halves = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + halves * (1 + _NODES)
    weights = _WEIGHTS * discount(nodes)
    if contract.timing == "continuous":
        return nodes.ravel(), (
            halves * weights * (1 + contract.escalation) ** np.floor(nodes - start)
        ).ravel()
    # By parts, so that no density is needed.
    weights *= np.diff(np.log(discount(edges)))[:, None] / 2
    return np.r_[start, nodes.ravel(), end], np.r_[discount(start), weights.ravel(), kept - discount(end)]


def _horizon(contract: _Contract, discount: Callable[[Floats], Floats], lives: Lives) -> float:
    """A time after which nothing counts."""
    years = _YEARS[::10]
    levels = np.sort(lives.levels(years), axis=-1)[..., -contract.alive]
    with np.errstate(all="ignore"):
        growth = (1 + contract.escalation) ** np.maximum(years - contract.deferral, 0)
        # The chance that all are alive at issue is at least about the product of their own.
        sizes = levels / np.maximum(lives.at_issue.prod(axis=1), 1e-300)[:, None] * discount(years) * growth
    return float(years[(sizes > _NEGLIGIBLE).any(axis=0)].max(initial=0) + 10)


def _breaks(start: float, curve: YieldCurve, model: GroupModel, lives: Lives) -> Floats:
    """Where an integrand is not smooth: rises, the curve's knots, birthdays on tables, and the very start."""
    breaks = [start + _YEARS, np.array(curve.maturities), 0.25 ** np.arange(12)]
    for law, age in zip(model.laws, lives.ages[0], strict=True):
        if isinstance(law, Table):
            breaks += [
                _YEARS - (age + law.shift) % 1,
                law._span()[1] + 1 - age - law.shift - 0.25 ** np.arange(6),
            ]
    return np.concatenate(breaks)
