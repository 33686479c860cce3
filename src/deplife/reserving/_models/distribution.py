"""The simulated predictive distribution of the reserve."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from deplife import copulas
from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.errors import warn
from deplife._base.lazy import pd
from deplife._base.result import Cells, Section, Summarised, amount, cells_of, figure, note_lines
from deplife.distributions import Draws, warn_if_thin
from deplife.reserving._ladders.chain_ladder import chain_ladder
from deplife.reserving._margins.calibrated import CalibratedMargin
from deplife.reserving._margins.margin_fit import MarginFit
from deplife.reserving._models.simulation import Simulation

MAX_DRAWS = 100_000_000  # over all lines
MAX_VALUES = 1_000_000_000
_YEAR_OVER_ULTIMATE = 2  # in standard deviations; one year reveals only part of what is unknown
_KEPT_VALUES = 1 << 24  # beyond this the detail is not kept, and is drawn again when it is asked for


@dataclass(frozen=True, eq=False, repr=False)
class ReserveDistribution(Summarised):
    """Simulated reserves. Draw k of every attribute and table belongs to the same scenario.

    Attributes:
        total: The draws of the reserve of all lines.
        by_line: The draws of each line's.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> simulated = reserving.fit(lines, margins="mack").simulate(10_000, rng=1)
    >>> round(simulated.mean() / 1e9, 1), simulated.draws.names
    (13.1, ('liability', 'own_damage'))
    """

    total: Floats
    by_line: Mapping[str, Floats]
    _simulation: Simulation
    _sums: Floats | None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_bootstrap" in state:  # saved by 0.1, with no one-year view
            detail = state.pop("_detail")
            state["_sums"] = None if detail is None else detail.transpose(0, 2, 1)
            state["_simulation"] = state.pop("_bootstrap")
        vars(self).update(state)

    @property
    def margins(self) -> Mapping[str, MarginFit | CalibratedMargin]:
        """Each line's fitted model, with its `reserve`, `predictions` and `residuals`."""
        return self._simulation.margins

    @property
    def copula(self) -> copulas.Copula | None:
        """What joins the lines' cells; None for a single line, and for `bootstrap`."""
        return self._simulation.copula

    @property
    def notes(self) -> tuple[str, ...]:
        """What had to be assumed."""
        drift = [f"{self._drift_note()} (model_uncertainty)"] if self._simulation.drifts else []
        return (*self._simulation.notes, *drift)

    @property
    def correlation(self) -> Any:
        """Of the lines' totals: a number for two lines, else a matrix. NaN for one with no finite scatter."""
        losses = self.draws.losses
        varied = np.array([0 < self.draws[name].std() < np.inf for name in self.by_line])
        matrix = np.full((len(varied), len(varied)), np.nan)
        if varied.any():
            matrix[np.ix_(varied, varied)] = np.corrcoef(losses[:, varied], rowvar=False)
        return float(matrix[0, 1]) if len(varied) == 2 else matrix

    @cached_property
    def one_year(self) -> Draws:
        """By line: twelve months' payments plus the chain-ladder reserve after them, less the mean of that.

        A line whose model has no mean is measured from its median.
        """
        totals = self._year_end
        for name in totals:
            year, whole = totals[name].std(), self.draws[name].std()
            if year > _YEAR_OVER_ULTIMATE * whole and year > 1e-6 * abs(self.draws[name].mean()):
                warn(
                    f"{name}: in {self._title()}, the one-year view's standard deviation, {amount(year)}, is "
                    f"far above that to ultimate, {amount(whole)}. Next year's chain ladder rests on too "
                    "little paid, and so is unstable; use the view to ultimate"
                )
        centres = [
            part._measures(0.5)[0] if part._without_mean else part.mean()
            for part in map(totals.__getitem__, totals)
        ]
        return Draws._of(totals.names, totals.losses - np.nan_to_num(centres), totals._without_mean)

    @property
    def one_year_mean(self) -> float:
        """The mean that `one_year` takes off, over all lines. It is not today's chain-ladder reserve."""
        return self._year_end.mean()

    @cached_property
    def _year_end(self) -> Draws:
        losses = np.empty((len(self.by_line), len(self.total)))
        has_view = self._sums is not None and self._sums.shape == self._simulation.room(len(self.total))
        for run, sums in self._runs(kept=has_view):
            losses[:, run] = sums[:, -1]
        unbounded = [
            name for name, x in zip(self.by_line, losses, strict=True) if self._is_unbounded(x, name)
        ]
        return Draws._of(self.by_line, losses.T, unbounded)

    @cached_property
    def draws(self) -> Draws:
        """The same by line, as a loss that treaties, `risk.combine` and capital take."""
        losses = np.array(list(self.by_line.values())).T
        return Draws._of(
            self.by_line, losses, [n for n, x in self.by_line.items() if self._is_unbounded(x, n)]
        )

    def mean(self) -> float:
        """Infinite for a model without a mean, whatever the draws average."""
        return self._part(self.total, None).mean()

    def std(self) -> float:
        """The standard deviation; infinite where the mean is."""
        return self._part(self.total, None).std()

    def value_at_risk(self, level: ArrayLike, *, line: str | None = None) -> Any:
        """The smallest draw that at least `level` of the draws do not exceed."""
        return self._part(self._draws(line), line).value_at_risk(level)

    def tvar(self, level: ArrayLike, *, line: str | None = None) -> Any:
        """The mean of the worst 1 − `level` of the draws."""
        return self._part(self._draws(line), line).tvar(level)

    def diversification(
        self, level: float, *, measure: Literal["var", "value_at_risk", "tvar"] = "tvar"
    ) -> float:
        """The sum of the lines' own risk measures, less that of their total."""
        return self.draws.diversification(level, measure=measure)

    def by_origin(self, line: str | None = None) -> "pd.DataFrame":
        """The draws, with a column for each origin, for one line or for all together."""
        origins = self._simulation.triangle.origins
        return self._frame(slice(len(origins)), line, list(origins), "origin")

    def by_calendar(self, line: str | None = None) -> "pd.DataFrame":
        """The draws of the payments, with a column for each future calendar period."""
        triangle = self._simulation.triangle
        labels = [
            triangle._diagonal_label(triangle._valuation + 1 + k) for k in range(self._simulation.periods)
        ]
        return self._frame(
            slice(triangle.shape[0], triangle.shape[0] + len(labels)), line, labels, "calendar"
        )

    def to_frame(
        self,
        *,
        by: Literal["line", "origin", "calendar"] = "line",
        line: str | None = None,
        level: float = 0.995,
    ) -> "pd.DataFrame":
        """The mean, standard deviation, quantiles, and VaR and TVaR at `level`, with a last row of totals."""
        return self._table(by, line, float(warn_if_thin(checks.number("level", level), len(self.total))))

    def _table(self, by: str, line: str | None, level: float) -> "pd.DataFrame":
        parts: list[tuple[Any, Floats, str | None]]
        if checks.choice("by", by, ("line", "origin", "calendar")) == "line":
            parts = [(name, draws, name) for name, draws in self.by_line.items() if line in (None, name)]
        else:
            detail = self.by_origin(line) if by == "origin" else self.by_calendar(line)
            parts = [(label, draws.to_numpy(), line) for label, draws in detail.items()]
        parts.append(("total", self._draws(line), line))
        rows = [
            [
                part.mean(),
                part.std(),
                *(part._measures(p)[0] for p in (0.5, 0.75, 0.95)),
                *part._measures(level),
            ]
            for part in (self._part(draws, owner) for _, draws, owner in parts)
        ]
        columns = ["mean", "std", "median", "q75", "q95", "value_at_risk", "tvar"]
        return pd.DataFrame(rows, columns=columns, index=pd.Index([part[0] for part in parts], name=by))

    def _sections(self) -> Iterator[Section]:
        level = self.draws._level_shown()
        yield f"{self._simulation.title} from {len(self.total):,} draws; VaR and TVaR at {100 * level:g}%"
        yield from ("", cells_of(self._table("line", None, level)))
        if len(self.by_line) > 1:
            yield from ("", f"Diversification lowers the VaR by {amount(self.draws._benefit(level, False))}.")
            yield from self._dependence_sections()
        yield from (
            "",
            "A year's payments plus the chain ladder after them; VaR and TVaR are above that mean",
        )
        yield cells_of(self._year_table(level))
        yield from note_lines(self.notes)

    def _dependence_sections(self) -> list[Section]:
        joined = "" if self.copula is None else f", under {_briefly(self.copula)}"
        names, correlation = list(self.by_line), self.correlation
        if len(names) == 2:
            return [f"The lines' totals have a correlation of {correlation:.2f}{joined}."] * (
                correlation >= -1
            )
        rows = [
            [name, *(figure(x, ".2f") for x in row)] for name, row in zip(names, correlation, strict=True)
        ]
        return [f"The correlations of the lines' totals{joined}:", Cells(["line", *names], rows)]

    def _year_table(self, level: float) -> "pd.DataFrame":
        """VaR and TVaR are those of `one_year`, so they are measured from the mean."""
        ladders = chain_ladder({name: margin.triangle for name, margin in self.margins.items()}).reserve
        choices: list[Any] = [*self.by_line, list(self.by_line)]
        rows = [
            [
                reserve,
                self._year_end[names].mean(),
                self.one_year[names].std(),
                *self.one_year[names]._measures(level),
            ]
            for names, reserve in zip(choices, [*ladders, ladders.sum()], strict=True)
        ]
        columns = ["chain_ladder", "one_year_mean", "std", "value_at_risk", "tvar"]
        return pd.DataFrame(rows, columns=columns, index=pd.Index([*self.by_line, "total"], name="line"))

    def __repr__(self) -> str:
        mean, median = amount(self.mean()), amount(self._part(self.total, None)._measures(0.5)[0])
        return f"<ReserveDistribution of {len(self.total):,} draws: mean {mean}, median {median}>"

    def _title(self) -> str:
        return f"the {self._simulation.title.lower()}"

    def _drift_note(self) -> str:
        reserve = sum(margin.reserve for margin in self.margins.values())
        note = "the speed of settlement may drift, which moves the mean"
        if 0 < reserve < np.inf:
            note += f": it is {self.mean() / reserve - 1:+.0%} from the fitted reserve"
        return note

    def _draws(self, line: str | None) -> Floats:
        return self.total if line is None else self.by_line[checks.choice("line", line, self.by_line)]

    def _has_mean(self, line: str | None) -> bool:
        return all(margin.has_mean for name, margin in self.margins.items() if line in (None, name))

    def _is_unbounded(self, draws: Floats, line: str | None) -> bool:
        return bool(draws.max() > 1e150 or (draws.any() and not self._has_mean(line)))

    def _part(self, draws: Floats, line: str | None) -> Draws:
        return Draws._of(["reserve"], draws[:, None], ["reserve"] * self._is_unbounded(draws, line))

    def _frame(self, columns: slice, line: str | None, labels: list[Any], name: str) -> "pd.DataFrame":
        n = len(self._draws(line))
        checks.integer(f"the number of draws by {name}", n * len(labels), maximum=MAX_VALUES)
        chosen = [k for k, own in enumerate(self.by_line) if line in (None, own)]
        values = np.empty((n, len(labels)), order="F")
        for run, sums in self._runs(kept=True):
            values[run] = sum(sums[k, columns] for k in chosen).T  # type: ignore[union-attr]
        return pd.DataFrame(values, columns=pd.Index(labels, name=name), copy=False)

    def _runs(self, *, kept: bool) -> Iterable[tuple[slice, Floats]]:
        if kept and self._sums is not None:
            return [(slice(None), self._sums)]
        return self._simulation.runs(len(self.total), None, None)


def _briefly(copula: copulas.Copula) -> str:
    text = re.sub(r"\d+\.\d{4,}", lambda number: f"{float(number[0]):.3f}", repr(copula))
    return text if len(text) <= 50 else f"a {text.partition('(')[0]} copula"


def distribution(simulation: Simulation, n: int, progress: Progress | None) -> ReserveDistribution:
    lines, origins = len(simulation.margins), simulation.triangle.shape[0]
    n = checks.integer("n", n, minimum=1, maximum=MAX_DRAWS // lines)
    shape = simulation.room(n)
    by_line, kept = np.empty((lines, n)), np.empty(shape) if math.prod(shape) <= _KEPT_VALUES else None
    with np.errstate(over="ignore"):
        for run, sums in simulation.runs(n, progress, kept):
            by_line[:, run] = sums[:, :origins].sum(axis=1)
        total = by_line.sum(axis=0)
    by_line.flags.writeable = total.flags.writeable = False
    result = ReserveDistribution(total, dict(zip(simulation.margins, by_line, strict=True)), simulation, kept)
    if result._has_mean(None) and n >= 1000 and total.max() > 0.2 * np.abs(total).sum():
        warn("a single draw makes up over a fifth of the simulated mean, so rely on the quantiles instead")
    return result
