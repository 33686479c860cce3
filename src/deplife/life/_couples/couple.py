"""What every model of two lives answers: probabilities, hazards, samples and the values of contracts."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Rng, scalar_or_array
from deplife._base.errors import InputError
from deplife._base.interest import Interest, split_interest
from deplife._base.quantities import query
from deplife._base.result import Section, Summarised
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.life._couples import dependence
from deplife.life._mortality.laws import MortalityLaw, checked_times
from deplife.life._valuation import policies as _policies
from deplife.life._valuation.book_kernel import Wanted
from deplife.life._valuation.engine import Engine
from deplife.life._valuation.policies import Policies, Status

MAX_SAMPLE = 10**9


@saved
class StateProbabilities(NamedTuple):
    """The chances that both are alive, that only x is, and that only y is."""

    both: Any
    x_only: Any
    y_only: Any


@saved
class Bounds(NamedTuple):
    """The least and the greatest value that the two lives' own survival curves allow."""

    lower: Any
    upper: Any


class CoupleModel(Summarised, ABC):
    """How two lives, x and y, die together.

    Everywhere, `x` and `y` are the ages at issue and may be fractional. `duration` is the years from
    issue to today, and `x_died` and `y_died` are times of death in years since issue (None, or NaN in an
    array, for a life that is alive). Arguments broadcast, and scalars give a float.

    >>> men, women = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
    >>> couple = life.CopulaModel(men, women, copulas.Frank(3.367), anchor="issue")
    >>> round(couple.annuity(55, 50, interest=0.03, status="last", term=20, timing="arrears"), 6)
    14.740805
    """

    law_x: MortalityLaw
    law_y: MortalityLaw

    def annuity(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        interest: Interest,
        status: Status,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        guarantee: ArrayLike = 0,
        frequency: ArrayLike = 1,
        timing: str | ArrayLike = "advance",
        escalation: ArrayLike = 0,
        duration: ArrayLike = 0,
        x_died: ArrayLike | None = None,
        y_died: ArrayLike | None = None,
    ) -> Any:
        """The value today of the payments still to come on an annuity of 1 a year.

        Args:
            interest: An annual effective rate, or spot rates from today: a `YieldCurve` or {years: rate}.
            status: What is paid while (both, only x, only y) live: such a tuple, or "joint", "last",
                "reversionary" (to y after x), "x" or "y".
            term: Years of payment from the end of the deferral; None is for life.
            deferral: Years from issue until payments begin.
            guarantee: Years of payment made at the both-alive rate whoever lives, provided that the
                state at the end of the deferral pays anything.
            frequency: Payments a year.
            timing: "advance", "arrears" or "continuous". A payment due today counts only in advance.
            escalation: The rise in payments on each anniversary of the end of the deferral.
        """
        rates, curve = split_interest(interest)
        policies = _policies.annuity(
            _couple(x, y, duration, x_died, y_died),
            rates,
            status=status,
            term=term,
            deferral=deferral,
            guarantee=guarantee,
            frequency=frequency,
            timing=timing,
            escalation=escalation,
        )
        _query_per_cent(policies)
        return scalar_or_array(self._engine().checked_values(policies, curve))

    def annuity_bounds(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        interest: Interest,
        status: Status,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        guarantee: ArrayLike = 0,
        frequency: ArrayLike = 1,
        timing: str | ArrayLike = "advance",
        escalation: ArrayLike = 0,
        duration: ArrayLike = 0,
        x_died: ArrayLike | None = None,
        y_died: ArrayLike | None = None,
    ) -> Bounds:
        """Bounds on `annuity` over all dependence, keeping each life's survival curve as seen today."""
        rates, curve = split_interest(interest)
        policies = _policies.annuity(
            _couple(x, y, duration, x_died, y_died),
            rates,
            status=status,
            term=term,
            deferral=deferral,
            guarantee=guarantee,
            frequency=frequency,
            timing=timing,
            escalation=escalation,
        )
        _query_per_cent(policies)
        found = self._engine().checked_columns(policies, curve, Wanted(bounds=True))
        return Bounds(scalar_or_array(found["lower"]), scalar_or_array(found["upper"]))

    def insurance(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        interest: Interest,
        status: str | ArrayLike,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        endowment: ArrayLike = False,
        timing: str | ArrayLike = "end_of_year",
        duration: ArrayLike = 0,
        x_died: ArrayLike | None = None,
        y_died: ArrayLike | None = None,
    ) -> Any:
        """The value today of 1 paid on a death still to come.

        Args:
            status: The death that is paid for: the "first" (or "joint"), the "second" (or "last"), that
                of "x" or "y", or that of one while the other lives, "x_first" or "y_first".
            term: Years of cover from the end of the deferral; None is for life.
            deferral: Years from issue until cover begins.
            endowment: Whether 1 is also paid at the end of the term, if that death has not happened.
            timing: "end_of_year", which is the policy's next anniversary, or "at_death".
        """
        rates, curve = split_interest(interest)
        policies = _policies.insurance(
            _couple(x, y, duration, x_died, y_died),
            rates,
            status=status,
            term=term,
            deferral=deferral,
            endowment=endowment,
            timing=timing,
        )
        return scalar_or_array(self._engine().checked_values(policies, curve))

    def net_premium(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        interest: Interest,
        status: str | ArrayLike,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        endowment: ArrayLike = False,
        timing: str | ArrayLike = "end_of_year",
        premium_term: ArrayLike | None = None,
        premium_frequency: ArrayLike = 1,
    ) -> Any:
        """The level premium a year that pays for `insurance`, in advance while it is in force.

        Premiums run for `premium_term` years from issue: by default to the end of cover, and 0 is a
        single premium.
        """
        rates, curve = split_interest(interest)
        policies = _policies.insurance(
            _couple(x, y),
            rates,
            status=status,
            term=term,
            deferral=deferral,
            endowment=endowment,
            timing=timing,
        )
        paid_for = _with_net_premiums(policies, premium_term, premium_frequency)
        return scalar_or_array(self._engine().checked_columns(paid_for, curve, Wanted())["premium"])

    def net_reserve(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        interest: Interest,
        status: str | ArrayLike,
        duration: ArrayLike,
        term: ArrayLike | None = None,
        deferral: ArrayLike = 0,
        endowment: ArrayLike = False,
        timing: str | ArrayLike = "end_of_year",
        premium_term: ArrayLike | None = None,
        premium_frequency: ArrayLike = 1,
        x_died: ArrayLike | None = None,
        y_died: ArrayLike | None = None,
    ) -> Any:
        """`insurance` less the net premiums still to come, given who is alive. One due today is to come."""
        rates, curve = split_interest(interest)
        policies = _policies.insurance(
            _couple(x, y, duration, x_died, y_died),
            rates,
            status=status,
            term=term,
            deferral=deferral,
            endowment=endowment,
            timing=timing,
        )
        paid_for = _with_net_premiums(policies, premium_term, premium_frequency)
        return scalar_or_array(self._engine().checked_values(paid_for, curve))

    def state_probabilities(
        self,
        x: ArrayLike,
        y: ArrayLike,
        t: ArrayLike,
        *,
        duration: ArrayLike = 0,
        x_died: ArrayLike | None = None,
        y_died: ArrayLike | None = None,
    ) -> StateProbabilities:
        """The chances of each state `t` years from today."""
        alive = self._engine().alive(_couple(x, y, duration, x_died, y_died) | {"t": checked_times("t", t)})
        states = (alive[..., 0], *(np.maximum(alive[..., k] - alive[..., 0], 0.0) for k in (1, 2)))
        return StateProbabilities(*(scalar_or_array(np.asarray(state)) for state in states))

    def survival(
        self, x: ArrayLike, y: ArrayLike, s: ArrayLike, t: ArrayLike, *, duration: ArrayLike = 0
    ) -> Any:
        """The chance that x lives over `s` more years and y over `t`, when both are alive today."""
        people, engine = _couple(x, y, duration), self._engine()
        times = {"s": checked_times("s", s), "t": checked_times("t", t)}
        _policies.shape_of(people | times)
        sooner = np.minimum(times["s"], times["t"])
        both = engine.alive(people | {"t": np.asarray(sooner)})[..., 0]
        # From there on, only the life that has further to go matters.
        reached = both > 0
        wait = np.where(reached, sooner, 0.0)
        later = people | {
            "duration": people["duration"] + wait,
            "t": np.maximum(times["s"], times["t"]) - wait,
        }
        onward, codes = engine.run(lambda model, chunk, n, _: core.life.survival(model, chunk, n), later, 3)
        chance = both * np.where(times["s"] > times["t"], onward[..., 1], onward[..., 2])
        return scalar_or_array(np.where(reached & (codes == 0), chance, 0.0))  # a failure there is underflow

    def hazard(
        self,
        x: ArrayLike,
        y: ArrayLike,
        t: ArrayLike,
        *,
        life: str = "x",
        partner_died: ArrayLike | None = None,
    ) -> Any:
        """The force of mortality of one `life`, `t` years after issue.

        The partner is alive then, or died `partner_died` years after issue.
        """
        hazard, factor = self._hazards(x, y, t, life, partner_died)
        engine = self._engine()
        shocked = np.isnan(_policies.optional("partner_died", partner_died)) | (not engine.multipliers)
        return scalar_or_array(np.asarray(hazard * factor + engine.shock_rate * shocked))

    def cross_ratio(
        self,
        x: ArrayLike,
        y: ArrayLike,
        t: ArrayLike,
        *,
        life: str = "x",
        partner_died: ArrayLike | None = None,
    ) -> Any:
        """S·S₁₂ / (S₁·S₂), at time `t` for `life` and `partner_died` (by default `t`) for the partner.

        It is that life's hazard if the partner dies then, over its hazard if the partner lives longer.
        A common shock is left out.

        >>> men, women = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)
        >>> couple = life.CopulaModel(men, women, copulas.Frank(3.367), anchor="issue")
        >>> round(couple.cross_ratio(55, 50, 20, partner_died=10), 6)
        2.712384
        """
        if partner_died is not None:
            times = checked_times("t", t), checked_times("partner_died", partner_died)
            return scalar_or_array(dependence.cross_ratio(self, x, y, *times, life))
        _, alone = self._hazards(x, y, t, life, t)
        _, together = self._hazards(x, y, t, life, None)
        checks.require(
            "t", checks.floats("t", t), (alone > 0) | (together > 0), "a time at which that life can die"
        )
        with np.errstate(divide="ignore"):
            return scalar_or_array(np.asarray(alone / together))

    def local_tau(
        self,
        x: ArrayLike,
        y: ArrayLike,
        t: ArrayLike,
        *,
        life: str = "x",
        partner_died: ArrayLike | None = None,
    ) -> Any:
        """(CR − 1) / (CR + 1), with CR the `cross_ratio`."""
        return 1 - 2 / (self.cross_ratio(x, y, t, life=life, partner_died=partner_died) + 1)

    def conditional_copula(self, x: float, y: float, *, duration: float = 0) -> dependence.ConditionalCopula:
        """The copula of the remaining lifetimes of a couple who are both alive today."""
        return dependence.ConditionalCopula(self, x, y, duration)

    def is_positive_quadrant_dependent(self, x: float, y: float, *, duration: float = 0) -> bool:
        """Whether both outliving any two times is at least as likely as for independent lives."""
        return dependence.ConditionalCopula(self, x, y, duration)._is_above_independence()

    def dependence_type(self, x: float, y: float) -> str:
        """Whether a survivor's hazard rises with the time of the partner's death.

        It is "long-term" if it never does, "short-term" if it does and never falls, and else "mixed".
        """
        return dependence.dependence_type(self, x, y)

    def sample(
        self, x: ArrayLike, y: ArrayLike, n: int | None = None, *, duration: ArrayLike = 0, rng: Rng = None
    ) -> Floats:
        """Remaining lifetimes, (x's, y's) along the last axis: one pair for each couple, or `n` of them."""
        people, seed = _couple(x, y, duration), checks.seed(rng)
        if n is not None:
            shape = _policies.shape_of(people)
            count = checks.integer("n", n, maximum=MAX_SAMPLE // max(int(np.prod(shape)), 1))
            people["x"] = np.broadcast_to(people["x"], (count, *shape))
        return self._engine().checked(
            lambda model, chunk, size, first: core.life.sample(model, chunk, size, seed, first), people, 2
        )

    @abstractmethod
    def independent(self) -> "CoupleModel":
        """The same two laws with no dependence."""

    def _sections(self) -> list[Section]:
        return [f"x: {self.law_x._label()}", f"y: {self.law_y._label()}", f"dependence: {self._label()}"]

    @abstractmethod
    def _engine(self) -> Engine: ...

    @abstractmethod
    def _with_laws(self, law_x: MortalityLaw, law_y: MortalityLaw) -> Self: ...

    @abstractmethod
    def _label(self) -> str: ...

    def _hazards(
        self, x: ArrayLike, y: ArrayLike, t: ArrayLike, life: str, partner_died: ArrayLike | None
    ) -> tuple[Floats, Floats]:
        of_y = checks.choice("life", life, ("x", "y")) == "y"
        people = _couple(x, y) | {"duration": checked_times("t", t)}
        partner = "x_died" if of_y else "y_died"
        people[partner] = _policies.optional("partner_died", partner_died)
        _policies.shape_of(people)
        _policies.check_lives(people, _policies.raising(people, {"duration": "t", partner: "partner_died"}))
        return self._engine().hazards(people, of_y=of_y)


def _couple(
    x: ArrayLike,
    y: ArrayLike,
    duration: ArrayLike = 0,
    x_died: ArrayLike | None = None,
    y_died: ArrayLike | None = None,
) -> Policies:
    if y is None:
        raise InputError("y is None; for one life, use the law's own methods, such as model.law_x.annuity")
    return _policies.lives(x, y, duration, x_died, y_died)


def _with_net_premiums(policies: Policies, term: ArrayLike | None, frequency: ArrayLike) -> Policies:
    terms = {
        "premium_term": _policies.optional("premium_term", term),
        "premium_frequency": checks.floats("premium_frequency", frequency),
    }
    _policies.shape_of(policies | terms)
    _policies.check_premiums(policies | terms, _policies.raising(terms, {}))
    return policies | terms | {"premium": np.array(np.nan)}


def _query_per_cent(policies: Policies) -> None:
    """Shares above 1 are amounts, but one set of them that starts with 100 is more likely in per cent."""
    if all(policies[name].size == 1 for name in _policies.SHARES):
        both, x_only, y_only = (policies[name].item() for name in _policies.SHARES)
        if both == 100 and 0 < max(x_only, y_only) <= 100:
            query(
                "status",
                f"it is taken as 100 a year while both live. If it is in per cent, give "
                f"(1, {x_only / 100:g}, {y_only / 100:g}); if not, multiply the value of that by 100",
            )
