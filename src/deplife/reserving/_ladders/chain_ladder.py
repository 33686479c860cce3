"""The chain ladder, with its errors, its cash flows and its tests."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias, overload

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.interest import Interest
from deplife._base.lazy import pd
from deplife._base.result import Section, Summarised, amount, cells_of, note_lines
from deplife._base.value import settle
from deplife.reserving._ladders import run_off, selection as _selection
from deplife.reserving._ladders.links import LadderTest, Links
from deplife.reserving._ladders.projection import (
    NO_VARIANCE as NO_VARIANCE,
    _Batch,
    bridged as bridged,
    named,
    project,
)
from deplife.reserving._ladders.selection import PLAIN, VARIANCES, Selection, Selections
from deplife.reserving._ladders.tails import Tail, TailRule, describe, tail_rule
from deplife.reserving._ladders.ultimates import Ultimates, origin_frame
from deplife.reserving._triangles.periods import MONTHS, Label
from deplife.reserving._triangles.triangle import Triangle, named_lines

Variance: TypeAlias = Literal["mack", "log-linear"]


@dataclass(frozen=True, eq=False, repr=False)
class ChainLadder(Ultimates):
    """One triangle's chain ladder. Plural names are by origin, and singular ones are totals.

    Attributes:
        latest: Each origin's latest cumulative amount.
        factors: The factor from each development period to the next.
        sigmas: Mack's σ of each of those steps.
        tail: The factor from the last period to ultimate.
        notes: What had to be assumed.
        selection: The choice of links and factors.

    >>> ladder = reserving.chain_ladder(reserving.Triangle([[50, 80, 100], [60, 96], [40]], cumulative=True))
    >>> ladder.factors, ladder.reserves
    (array([1.6 , 1.25]), array([ 0., 24., 40.]))
    """

    factors: Floats
    sigmas: Floats
    tail: float
    notes: tuple[str, ...]
    _errors: Floats  # Mack's and the one-year error, by origin and then in total
    selection: Selection = PLAIN
    _tail_rule: float | str | Tail | None = None
    _tail_factors: tuple[float, ...] = ()  # of a curve, period by period
    _tail_errors: tuple[float, float] = (np.nan, np.nan)  # its σ and standard error
    _variance: str = "mack"

    @property
    def std_errors(self) -> Floats:
        return self._known_errors()[0, :-1]

    @property
    def std_error(self) -> float:
        """Mack's (1993) error of prediction."""
        return float(self._known_errors()[0, -1])

    @property
    def one_year_errors(self) -> Floats:
        _warn_if_under_a_year([self.triangle])
        return self._known_errors()[1, :-1]

    @property
    def one_year_error(self) -> float:
        """Merz and Wüthrich's (2008) error of the change in the ultimate over the next diagonal.

        It warns where that is less than a year; `error_within(years=1)` is then the year's.
        """
        _warn_if_under_a_year([self.triangle])
        return float(self._known_errors()[1, -1])

    @property
    def run_off_errors(self) -> Floats:
        """The error that each future diagonal reveals (Merz and Wüthrich 2014), and last the tail's.

        Their squares sum to that of `std_error`.
        """
        self._known_errors()
        return self._run_off

    def error_within(self, years: float = 1) -> float:
        """The error of the change in the ultimate over the next `years`, whatever the triangle's period."""
        period = self.triangle.development_period
        count = checks.number("years", years, above=0, allow_infinity=True) * 12 / MONTHS[period]
        count = min(count, 1e9)
        if abs(count - round(count)) > 1e-6 or count < 0.5:
            raise InputError(f"years is {years:g}; expected a whole number of {period}s")
        return float(np.sqrt(np.sum(self.run_off_errors[: round(count)] ** 2)))

    def cash_flows(self) -> "pd.DataFrame":
        """The expected payments, with a row for each origin and a column for each future period, from 1.

        A fitted tail is paid along its curve, and a number in the one period after the last column.

        >>> paid = reserving.Triangle([[50, 80, 100], [60, 96], [40]], cumulative=True)
        >>> reserving.chain_ladder(paid).cash_flows().sum().round().tolist()
        [48.0, 16.0]
        """
        flows = self._payments()
        columns = pd.RangeIndex(1, flows.shape[1] + 1, name="period")
        return pd.DataFrame(flows, index=pd.Index(self.triangle.origins, name="origin"), columns=columns)

    def discounted(self, interest: Interest) -> Any:
        """The present value of the cash flows, each paid in mid-period, at a yearly rate or on a curve."""
        years = MONTHS[self.triangle.development_period] / 12
        return run_off.present_value(self._payments().sum(axis=0), years, interest)

    @property
    def residuals(self) -> Floats:
        """(F − f)√w / σ for each link F of weight w, by origin and step. NaN where no link counts."""
        return self._links.residuals(self.factors, self.sigmas)

    def calendar_test(self) -> LadderTest:
        """Mack's (1994) test that no diagonal has mostly high links, or mostly low ones."""
        return self._links.calendar_test()

    def correlation_test(self) -> LadderTest:
        """Mack's (1994) test that an origin's links in adjacent steps are uncorrelated."""
        return self._links.correlation_test()

    @property
    def completed(self) -> Floats:
        """The cumulative amounts, with future cells projected. The tail is left out."""
        cells, ages = self.triangle.cumulative.copy(), self.triangle._ages
        amounts = self.latest
        for j in range(cells.shape[1]):
            started = (ages <= j) & (ages >= 0)
            cells[started, j] = amounts[started]
            if j < len(self.factors):
                amounts = np.where(started, amounts * self.factors[j], amounts)
        return cells

    def to_frame(self) -> "pd.DataFrame":
        """The figures by origin, with a last row of totals."""
        _warn_if_under_a_year([self.triangle])
        self._known_errors()
        return self._frame()

    def _frame(self) -> "pd.DataFrame":
        frame = origin_frame(self.triangle, self.latest, self.reserves)
        frame["std_error"], frame["one_year_error"] = self._errors
        return frame

    def _shown_frame(self) -> "pd.DataFrame":
        """With the next diagonal's error under a heading that says how long that is."""
        period = self.triangle.development_period.replace("-", "_")
        return self._frame().rename(columns={"one_year_error": f"one_{period}_error"})

    def _sections(self) -> list[Section]:
        factors = "Factors: " + " ".join(f"{f:.4f}" for f in self.factors) + f"; tail {self.tail:.4f}"
        title = f"Chain ladder: {self._settings()}"
        square = ["no cell is left to predict; .upper() keeps the upper half"] * self.triangle._is_completed
        return [title, "", cells_of(self._shown_frame()), "", factors, *note_lines([*self.notes, *square])]

    def _settings(self) -> str:
        variance = ", log-linear variance" * (self._variance != "mack")
        return f"{self.selection._describe()}, tail {describe(self._tail_rule or self.tail)}{variance}"

    def _averages(self, selection: Selection) -> Floats:
        """Each step's average link under another selection; NaN where it has none."""
        links = Links(self.triangle, selection)
        volumes = links.weights.sum(axis=0)
        totals = np.nansum(links.ratios * links.weights, axis=0)
        averages: Floats = totals / np.where(volumes == 0, np.nan, volumes)
        return averages

    @cached_property
    def _links(self) -> Links:
        return Links(self.triangle, self.selection)

    @cached_property
    def _run_off(self) -> Floats:
        squares = self._errors[:, -1] ** 2
        steps = run_off.Steps(self._links, self.completed, np.append(self.factors, self.tail), self.sigmas)
        return checks.frozen(run_off.errors(steps, *squares, has_tail=self._has_tail))

    @property
    def _has_tail(self) -> bool:
        return self.tail != 1 or max(self._tail_errors) > 0

    @property
    def _unreserved(self) -> list[Label]:
        """The origins that get no reserve for want of an amount, though others grow after their age."""
        ages, onward = self.triangle._ages, np.cumprod(np.append(self.factors, 1.0)[::-1])[::-1]
        rows = np.flatnonzero((self.latest == 0) & (ages >= 0) & (onward[ages] > 1))
        return [self.triangle.origins[i] for i in rows]

    def _payments(self) -> Floats:
        tail = self._tail_factors or (self.tail,) * (self.tail != 1)
        return run_off.payments(self.latest, self.triangle._ages, np.append(self.factors, tail))

    def __repr__(self) -> str:
        error = amount(self._errors[0, -1])
        return f"<ChainLadder: reserve {amount(self.reserve)}, std_error {error}>"

    def _known_errors(self) -> Floats:
        if np.isnan(self._errors).any():
            warn(f"the errors are unknown: {NO_VARIANCE}")
        return self._errors


def _warn_if_under_a_year(triangles: Iterable[Triangle]) -> None:
    if period := next((t.development_period for t in triangles if t.development_period != "year"), None):
        warn(
            f"one_year_error covers the next diagonal, which here is a {period} and not a year; "
            "error_within(years=1) covers twelve months"
        )


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ChainLadderStack(Mapping[str, ChainLadder], Summarised):
    """Many chain ladders: totals as arrays in the triangles' order, and `stack[name]` for the detail.

    Attributes:
        reasons: For each triangle with a figure that is NaN, why.

    >>> stack = reserving.chain_ladder(reserving.read_triangles(datasets.path("turkish_motor.csv")))
    >>> list(stack), (stack.reserve / 1e6).round()
    (['liability', 'own_damage'], array([11374.,  1726.]))
    """

    reserve: Floats
    std_error: Floats
    reasons: Mapping[str, str]
    _members: Mapping[str, tuple[Triangle, _Batch, int]]

    def __init__(
        self,
        reserve: Floats,
        std_error: Floats,
        one_year_error: Floats,
        reasons: Mapping[str, str],
        _members: Mapping[str, tuple[Triangle, _Batch, int]],
    ) -> None:
        settle(self, reserve=reserve, std_error=std_error, one_year_error=one_year_error)
        settle(self, reasons=reasons, _members=_members)

    @property
    def one_year_error(self) -> Floats:
        """Over the next diagonal. It warns where that is less than a year."""
        _warn_if_under_a_year(member[0] for member in self._members.values())
        errors: Floats = vars(self)["one_year_error"]
        return errors

    def __getitem__(self, name: str) -> ChainLadder:
        return _detail(f"{name}: ", *self._members[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def to_frame(self) -> "pd.DataFrame":
        """A row of totals for each triangle."""
        _warn_if_under_a_year(member[0] for member in self._members.values())
        return self._frame()

    def _frame(self) -> "pd.DataFrame":
        columns = {name: vars(self)[name] for name in ("reserve", "std_error", "one_year_error")}
        reasons = [self.reasons.get(name, "") for name in self]
        return pd.DataFrame({**columns, "reason": reasons}, index=pd.Index(list(self), name="line"))

    def _shown_frame(self) -> "pd.DataFrame":
        frame = self._frame() if self.reasons else self._frame().drop(columns="reason")
        periods = {member[0].development_period.replace("-", "_") for member in self._members.values()}
        period = periods.pop() if len(periods) == 1 else "period"
        return frame.rename(columns={"one_year_error": f"one_{period}_error"})

    def _sections(self) -> list[Section]:
        return ["Chain ladder", "", cells_of(self._shown_frame())]

    def __repr__(self) -> str:
        return f"<ChainLadderStack of {len(self):,} triangles, {len(self.reasons):,} with a figure missing>"


@overload
def chain_ladder(
    triangles: Triangle, *, selection: Selections = ..., tail: TailRule = ..., variance: Variance | None = ...
) -> ChainLadder: ...
@overload
def chain_ladder(
    triangles: Mapping[str, Triangle] | Iterable[Triangle],
    *,
    selection: Selections = ...,
    tail: TailRule = ...,
    variance: Variance | None = ...,
) -> ChainLadderStack: ...
def chain_ladder(
    triangles: Triangle | Mapping[str, Triangle] | Iterable[Triangle],
    *,
    selection: Selections = None,
    tail: TailRule = 1.0,
    variance: Variance | None = None,
) -> ChainLadder | ChainLadderStack:
    """The chain ladder of one triangle, or of a dict or list of them.

    One triangle that cannot be projected raises `InputError`. In a stack it gets NaN and a reason.

    Args:
        selection: A `Selection`, a dict of them by line, or their file. By default every link counts,
            weighted by volume.
        tail: A `Tail`. A bare factor, or "exponential" for the whole of that curve, is taken as one more
            step, with an extended σ and the last step's volume.
        variance: How σ is extended to steps with one observation: "mack" or "log-linear". By default it is
            the selection's rule, or else Mack's.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> round(reserving.chain_ladder(lines["liability"]).reserve)
    11374167316
    """
    if variance is not None:
        checks.choice("variance", variance, VARIANCES)
    rule = tail_rule(tail)
    if isinstance(triangles, Triangle):
        batch = _batch([None], [triangles], _selection.single(selection), rule, variance)
        return _detail("", triangles, batch, 0)
    lines = named_lines(triangles)
    chosen = _selection.selection_by_line(selection, lines)
    names, members = list(lines), list(lines.values())
    kinds: dict[object, list[int]] = {}
    for k, triangle in enumerate(members):
        kinds.setdefault((triangle.values.shape, triangle.is_cumulative), []).append(k)
    batches = [
        (places, _batch([names[k] for k in places], [members[k] for k in places], own, rule, variance))
        for alike in kinds.values()
        for own, places in _by_selection(chosen, names, alike).items()
    ]
    return _stack(names, members, batches)


def _by_selection(
    chosen: Selection | Mapping[str, Selection], names: list[str], places: list[int]
) -> dict[Selection, list[int]]:
    if isinstance(chosen, Selection):
        return {chosen: places}
    groups: dict[Selection, list[int]] = {}
    for k in places:
        groups.setdefault(chosen[names[k]], []).append(k)
    return groups


def _batch(
    names: Sequence[str | None],
    members: list[Triangle],
    chosen: Selection,
    tail: float | str | Tail,
    variance: str | None,
) -> _Batch:
    if chosen.tail is not None and tail not in (1, chosen.tail):
        raise InputError(
            named(
                names[0],
                f"tail is {describe(tail)}, but the selection has {describe(chosen.tail)}; give only one",
            )
        )
    if variance and chosen.variance and variance != chosen.variance:
        conflict = f"variance is {variance}, but the selection has {chosen.variance}; give only one"
        raise InputError(named(names[0], conflict))
    tail = chosen.tail or tail
    if doubt := chosen._doubt(tail):
        warn(doubt)
    batch = project(names, members, chosen, tail, "log-linear" in (variance, chosen.variance))
    if doubts := [named(name, one.doubt) for name, one in zip(names, batch.tails, strict=False) if one.doubt]:
        warn(doubts[0] + f". The same holds for {len(doubts) - 1:,} more" * (len(doubts) > 1))
    return batch


def ladder_of(name: str, triangle: Triangle) -> ChainLadder:
    """The plain chain ladder of a line, with its name in any error."""
    return _detail(f"{name}: ", triangle, project([name], [triangle]), 0)


def _stack(
    names: list[str], members: list[Triangle], batches: list[tuple[list[int], _Batch]]
) -> ChainLadderStack:
    totals, found, reasons = np.empty((3, len(names))), {}, {}
    for places, batch in batches:
        totals[0, places] = (batch.ultimates - batch.latest).sum(axis=1)
        totals[1:, places] = batch.errors[:, :, -1].T
        found.update({k: (members[k], batch, row) for row, k in enumerate(places)})
        blocked, unknown = batch.blocked(), np.isnan(batch.errors[:, :, -1]).any(axis=1)
        for row in np.flatnonzero(blocked | unknown).tolist():
            k = places[row]
            reasons[k] = (blocked[row] and batch.obstacle(members[k], row)) or NO_VARIANCE
        totals[:, np.array(places)[blocked]] = np.nan
    reserve, std_error, one_year_error = checks.frozen(totals)
    return ChainLadderStack(
        reserve,
        std_error,
        one_year_error,
        {names[k]: reasons[k] for k in sorted(reasons)},
        {name: found[k] for k, name in enumerate(names)},
    )


def _detail(prefix: str, triangle: Triangle, batch: _Batch, row: int) -> ChainLadder:
    if obstacle := batch.obstacle(triangle, row):
        raise InputError(prefix + obstacle)
    sigmas, tail = np.sqrt(batch.variances[row]), float(batch.factors[row, -1])
    tail_variance = np.nan if batch.factor_variances is None else batch.factor_variances[row, -1]
    return ChainLadder(
        triangle,
        latest=checks.frozen(batch.latest[row]),
        ultimates=checks.frozen(batch.ultimates[row]),
        factors=checks.frozen(batch.factors[row, :-1]),
        sigmas=checks.frozen(sigmas[:-1]),
        tail=tail,
        notes=batch.notes(triangle, row),
        _errors=checks.frozen(batch.errors[row]),
        selection=batch.selection,
        _tail_rule=batch.tail,
        _tail_factors=tuple(batch.tails[row].factors.tolist()) if batch.tails and tail != 1 else (),
        _tail_errors=(float(sigmas[-1]), float(np.sqrt(tail_variance))),
        _variance="log-linear" if batch.log_linear else "mack",
    )
