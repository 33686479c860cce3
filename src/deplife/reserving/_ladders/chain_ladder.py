"""The chain ladder, with Mack's error and the one-year error."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from deplife._base import checks
from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError, warn
from deplife._base.result import Section, Summarised, amount, cells_of, note_lines
from deplife._base.runtime import core
from deplife._saved import saved
from deplife.reserving._triangles.triangle import Triangle, last_observed, named_lines

if TYPE_CHECKING:
    import pandas as pd

Tail: TypeAlias = float | Literal["exponential"]
Variance: TypeAlias = Literal["mack", "log-linear"]

_SILENT, _UNSEEN, _INFINITE = 1, 2, 3
_TAIL_PERIODS = 1000
NO_VARIANCE = "no development period has two positive cumulative amounts to estimate a variance from"


@dataclass(frozen=True, eq=False, repr=False)
class ChainLadder(Summarised):
    """One triangle's chain ladder. Plural names are by origin, and singular ones are totals.

    Attributes:
        latest: Each origin's latest cumulative amount.
        factors: The volume-weighted factor from each development period to the next.
        sigmas: Mack's σ of each of those steps.
        tail: The factor from the last period to ultimate.
        notes: What had to be assumed.

    >>> ladder = reserving.chain_ladder(reserving.Triangle([[50, 80, 100], [60, 96], [40]], cumulative=True))
    >>> ladder.factors, ladder.reserves
    (array([1.6 , 1.25]), array([ 0., 24., 40.]))
    """

    triangle: Triangle
    latest: Floats
    ultimates: Floats
    factors: Floats
    sigmas: Floats
    tail: float
    notes: tuple[str, ...]
    _errors: Floats  # Mack's and the one-year error, by origin and then in total

    @property
    def reserves(self) -> Floats:
        return self.ultimates - self.latest

    @property
    def reserve(self) -> float:
        return float(self.reserves.sum())

    @property
    def ultimate(self) -> float:
        return float(self.ultimates.sum())

    @property
    def std_errors(self) -> Floats:
        return self._known_errors()[0, :-1]

    @property
    def std_error(self) -> float:
        """Mack's (1993) error of prediction."""
        return float(self._known_errors()[0, -1])

    @property
    def one_year_errors(self) -> Floats:
        return self._known_errors()[1, :-1]

    @property
    def one_year_error(self) -> float:
        """Merz and Wüthrich's (2008) error of the change in the ultimate over the next diagonal."""
        return float(self._known_errors()[1, -1])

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
        frame = origin_frame(self.triangle, self.latest, self.reserves)
        frame["std_error"], frame["one_year_error"] = self._known_errors()
        return frame

    def _sections(self) -> list[Section]:
        factors = "Factors: " + " ".join(f"{f:.4f}" for f in self.factors) + f"; tail {self.tail:.4f}"
        return ["Chain ladder", "", cells_of(self.to_frame()), "", factors, *note_lines(self.notes)]

    def __repr__(self) -> str:
        error = amount(self._errors[0, -1])
        return f"<ChainLadder: reserve {amount(self.reserve)}, std_error {error}>"

    def _known_errors(self) -> Floats:
        if np.isnan(self._errors).any():
            warn(f"the errors are unknown: {NO_VARIANCE}")
        return self._errors


@saved
class _Batch(NamedTuple):
    """Triangles of one shape, worked out together. The last step of each is its tail."""

    latest: Floats
    ages: Indices
    ultimates: Floats
    factors: Floats
    variances: Floats
    steps: NDArray[np.uint8]
    errors: Floats


@dataclass(frozen=True, eq=False, repr=False)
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
    one_year_error: Floats
    reasons: Mapping[str, str]
    _members: Mapping[str, tuple[Triangle, _Batch, int]] = field(repr=False)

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
        import pandas as pd

        columns = {
            "reserve": self.reserve,
            "std_error": self.std_error,
            "one_year_error": self.one_year_error,
        }
        reasons = [self.reasons.get(name, "") for name in self]
        return pd.DataFrame({**columns, "reason": reasons}, index=pd.Index(list(self), name="line"))

    def _sections(self) -> list[Section]:
        return ["Chain ladder", "", cells_of(self.to_frame())]

    def __repr__(self) -> str:
        return f"<ChainLadderStack of {len(self):,} triangles, {len(self.reasons):,} with a figure missing>"


@overload
def chain_ladder(triangles: Triangle, *, tail: Tail = ..., variance: Variance = ...) -> ChainLadder: ...
@overload
def chain_ladder(
    triangles: Mapping[str, Triangle] | Iterable[Triangle], *, tail: Tail = ..., variance: Variance = ...
) -> ChainLadderStack: ...
def chain_ladder(
    triangles: Triangle | Mapping[str, Triangle] | Iterable[Triangle],
    *,
    tail: Tail = 1.0,
    variance: Variance = "mack",
) -> ChainLadder | ChainLadderStack:
    """The volume-weighted chain ladder of one triangle, or of a dict or list of them.

    One triangle that cannot be projected raises `InputError`. In a stack it gets NaN and a reason.

    Args:
        tail: The factor beyond the last period, or "exponential" to extend a line through ln(f − 1).
        variance: How σ is extended to steps with one observation: Mack's rule, or "log-linear".

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> round(reserving.chain_ladder(lines["liability"]).reserve)
    11374167316
    """
    log_linear = checks.choice("variance", variance, ("mack", "log-linear")) != "mack"
    if isinstance(tail, str):
        checks.choice("tail", tail, ("exponential",))
    else:
        tail = checks.number("tail", tail, above=0, maximum=1e6)
    if isinstance(triangles, Triangle):
        return _detail("", triangles, _project([triangles], tail, log_linear), 0)
    lines = named_lines(triangles)
    names, members = list(lines), list(lines.values())
    kinds: dict[object, list[int]] = {}
    for k, triangle in enumerate(members):
        kinds.setdefault((triangle.values.shape, triangle.is_cumulative), []).append(k)
    totals, found, reasons = np.empty((3, len(lines))), {}, {}
    for places in kinds.values():
        batch = _project([members[k] for k in places], tail, log_linear)
        totals[0, places] = (batch.ultimates - batch.latest).sum(axis=1)
        totals[1:, places] = batch.errors[:, :, -1].T
        found.update({k: (members[k], batch, row) for row, k in enumerate(places)})
        for row in np.flatnonzero(
            (batch.steps > _SILENT).any(axis=1) | np.isnan(totals[:, places]).any(axis=0)
        ):
            k = places[row]
            if obstacle := _obstacle(*found[k]):
                totals[:, k], reasons[k] = np.nan, obstacle
            elif np.isnan(totals[:, k]).any():
                reasons[k] = NO_VARIANCE
    reserve, std_error, one_year_error = checks.frozen(totals)
    return ChainLadderStack(
        reserve,
        std_error,
        one_year_error,
        {names[k]: reasons[k] for k in sorted(reasons)},
        {name: found[k] for k, name in enumerate(names)},
    )


def ladder_of(name: str, triangle: Triangle) -> ChainLadder:
    """The plain chain ladder of a line, with its name in any error."""
    return _detail(f"{name}: ", triangle, _project([triangle], 1.0, log_linear=False), 0)


def bridged(cumulative: Floats) -> Floats:
    """Totals in which a period that no origin reports repeats the one before, so one factor spans both."""
    seen = ~np.isnan(cumulative)
    absent = ~seen.any(axis=-2)
    if not absent.any():
        return cumulative
    source = np.maximum.accumulate(np.where(absent, 0, np.arange(absent.shape[-1])), axis=-1)
    repeated = np.take_along_axis(cumulative, source[..., None, :], axis=-1)
    return np.where(np.arange(absent.shape[-1]) <= last_observed(cumulative)[..., None], repeated, np.nan)


def _project(triangles: list[Triangle], tail: Tail, log_linear: bool) -> _Batch:
    values = np.array([triangle.values for triangle in triangles])
    cumulative = bridged(values) if triangles[0].is_cumulative else np.cumsum(values, axis=2)
    ages = last_observed(values)
    latest = np.where(ages < 0, 0.0, np.take_along_axis(cumulative, ages[..., None], axis=2)[..., 0])
    tails = np.full(len(values), 1.0 if isinstance(tail, str) else tail)
    results = core.ladders.chain_ladder(cumulative, latest, ages, tails, log_linear)
    if isinstance(tail, str) or np.isnan(latest).any():
        factors = results[0][:, :-1]
        latest = np.where(np.isnan(latest), _grossed_up(values, ages, factors), latest)
        tails = _exponential_tails(factors) if isinstance(tail, str) else tails
        results = core.ladders.chain_ladder(cumulative, latest, ages, tails, log_linear)
    factors, variances, steps, ultimates, errors, one_year = results
    return _Batch(
        latest, ages, ultimates, factors, variances, steps, np.sqrt(np.stack([errors, one_year], 1))
    )


def _grossed_up(increments: Floats, ages: Indices, factors: Floats) -> Floats:
    """Latest totals where an increment is missing: the known ones, over their share of the pattern."""
    with np.errstate(all="ignore"):
        pattern = np.cumprod(np.insert(factors, 0, 1.0, axis=1), axis=1)
        share = (np.diff(pattern, prepend=0.0)[:, None, :] * ~np.isnan(increments)).sum(axis=2)
        totals = np.nansum(increments, axis=2) * np.take_along_axis(pattern, ages, axis=1) / share
    return np.where(share > 0, totals, np.nan)


def _exponential_tails(factors: Floats) -> Floats:
    """The product of factors 1 + exp(a + b j) beyond the data, or NaN where they do not die away."""
    tails = np.ones(len(factors))
    for k, row in enumerate(factors):
        steps = np.flatnonzero(row > 1)
        if len(steps) >= 2:
            slope, intercept = np.polyfit(steps, np.log(row[steps] - 1), 1)
            excess = np.exp(intercept + min(slope, 0) * (len(row) + np.arange(_TAIL_PERIODS)))
            tails[k] = np.prod(1 + excess) if excess[-1] < 1e-9 and excess.sum() < 10 else np.nan
    return tails


def _needed_steps(batch: _Batch, row: int) -> NDArray[np.bool_]:
    """The steps that some origin has still to take with an amount other than zero."""
    ages = batch.ages[row][batch.latest[row] != 0]
    periods = batch.steps.shape[1]
    return np.arange(periods) >= (int(ages.min()) if len(ages) else periods)


def _obstacle(triangle: Triangle, batch: _Batch, row: int) -> str | None:
    steps = np.where(_needed_steps(batch, row), batch.steps[row], 0)
    if (steps > _SILENT).any():
        j = int(np.argmax(steps > _SILENT))
        if steps[j] == _INFINITE:
            return (
                f"the amounts at development {j} sum to zero and the next do not, so the factor is infinite"
            )
        return (
            f"no origin has a known cumulative amount at both development {j} and {j + 1}. If absent cells "
            'mean that nothing was paid, read them as zeros (absent="zero", or --absent zero)'
        )
    if np.isnan(batch.latest[row]).any():
        origin = triangle.origins[int(np.argmax(np.isnan(batch.latest[row])))]
        return f"origin {origin} has too few increments to tell its cumulative amount"
    if np.isnan(batch.factors[row, -1]):
        return "the factors do not die away, so no exponential tail fits them; give the tail as a number"
    return None if np.isfinite(batch.ultimates[row]).all() else "the projection overflows"


def _detail(prefix: str, triangle: Triangle, batch: _Batch, row: int) -> ChainLadder:
    if obstacle := _obstacle(triangle, batch, row):
        raise InputError(prefix + obstacle)
    ages, steps, needed = batch.ages[row], batch.steps[row], _needed_steps(batch, row)
    origins, periods = np.array(triangle.origins, dtype=object), np.arange(len(steps))
    holed = np.isnan(triangle.cumulative[np.arange(len(ages)), ages]) & (ages >= 0)
    remarks = {
        "origins with no data are left out": origins[ages < 0],
        "origins whose latest amount is zero get no reserve": origins[
            (batch.latest[row] == 0) & (ages >= 0) & (ages < periods[-1]) & needed.any()
        ],
        "missing increments are filled from the pattern in origins": origins[holed],
        "the factor is taken as 1, for want of any amount, after development": periods[
            ((steps == _SILENT) & needed) | ((steps > _SILENT) & ~needed)
        ],
        "the next factor spans a period with no data, at development": periods[
            np.isnan(triangle.values).all(axis=0)
        ],
    }
    notes = [f"{text}: {', '.join(map(str, places))}" for text, places in remarks.items() if len(places)]
    if np.isnan(batch.errors[row]).any():
        notes.append(NO_VARIANCE)
    return ChainLadder(
        triangle,
        latest=checks.frozen(batch.latest[row]),
        ultimates=checks.frozen(batch.ultimates[row]),
        factors=checks.frozen(batch.factors[row, :-1]),
        sigmas=checks.frozen(np.sqrt(batch.variances[row, :-1])),
        tail=float(batch.factors[row, -1]),
        notes=tuple(notes),
        _errors=checks.frozen(batch.errors[row]),
    )


def origin_frame(triangle: Triangle, latest: Floats, reserves: Floats) -> "pd.DataFrame":
    import pandas as pd

    columns = {"latest": latest, "ultimate": latest + reserves, "reserve": reserves}
    index = pd.Index([*triangle.origins, "total"], name="origin")
    return pd.DataFrame({name: np.append(x, x.sum()) for name, x in columns.items()}, index=index)
