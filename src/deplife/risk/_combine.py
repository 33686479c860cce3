"""Several lines of business joined by a copula, by simulation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.errors import InputError
from deplife.distributions import Distribution, elementwise, levels, look_up
from deplife.risk._aggregate.lattice import as_loss

if TYPE_CHECKING:
    import pandas as pd

    from deplife.copulas import Copula

MAX_CELLS = 500_000_000
_FEWEST_IN_TAIL = 10
_ROWS_PER_CALL = 1 << 18


def _rank(level: float, size: int) -> int:
    return max(math.ceil(level * size * (1 - 1e-15)) - 1, 0)


def _measures(sample: Floats, level: float) -> tuple[float, float]:
    """A sample's VaR and TVaR."""
    rank = _rank(level, sample.size)
    tail = np.partition(sample, rank)[rank:]
    return float(tail[0]), float(tail[0] + (tail - tail[0]).sum() / (sample.size * (1 - level)))


@dataclass(frozen=True, eq=False, repr=False)
class Combined:
    """Simulated losses of several `lines` under a `copula`. `losses` has one column for each line."""

    lines: dict[str, Distribution]
    copula: "Copula"
    losses: Floats

    def __repr__(self) -> str:
        return f"Combined({', '.join(self.lines)}; {self.copula!r}; {len(self.losses):,} draws)"

    @cached_property
    def totals(self) -> Floats:
        """The sum over the lines in each draw."""
        return checks.frozen(self.losses.sum(axis=1))

    def mean(self) -> float:
        """The exact mean of the sum."""
        return sum(line.mean() for line in self.lines.values())

    def value_at_risk(self, level: ArrayLike) -> Any:
        """The quantile of the sum."""
        return elementwise(lambda q: [_measures(self.totals, self._level(p))[0] for p in q], levels(level))

    def tvar(self, level: ArrayLike) -> Any:
        """The mean of the sum's quantiles above `level`."""
        unbounded = math.inf if math.isinf(self.mean()) else 0.0
        return elementwise(
            lambda q: [unbounded + _measures(self.totals, self._level(p))[1] for p in q], levels(level)
        )

    def diversification(self, level: float, *, measure: str = "tvar") -> float:
        """The lines' own TVaRs added up, less the sum's. For "value_at_risk" it may be negative."""
        which = int(checks.choice("measure", measure, ("value_at_risk", "tvar")) == "tvar")
        level = self._level(level, needs_means=bool(which))
        alone = sum(_measures(column, level)[which] for column in self.losses.T)
        return alone - _measures(self.totals, level)[which]

    def allocation(self, level: float) -> dict[str, float]:
        """Each line's mean loss in the sum's tail. These add up to the sum's TVaR."""
        level = self._level(level, needs_means=True)
        threshold = _measures(self.totals, level)[0]
        over, at = self.totals > threshold, self.totals == threshold
        in_tail = len(self.losses) * (1 - level)
        # Draws that tie at the threshold share the tail's remaining weight.
        sums = self.losses[over].sum(axis=0) + (in_tail - over.sum()) * self.losses[at].mean(axis=0)
        return dict(zip(self.lines, (sums / in_tail).tolist(), strict=True))

    def std_errors_at(self, level: float) -> dict[str, float]:
        """The Monte Carlo standard errors of the sum's `value_at_risk` and `tvar`."""
        level, size = self._level(level), len(self.losses)
        rank, spread = _rank(level, size), math.sqrt(size * level * (1 - level))
        low, high = max(rank - math.ceil(2 * spread), 0), min(rank + math.ceil(2 * spread), size - 1)
        ordered = np.partition(self.totals, [low, rank, high])
        tail = np.maximum(self.totals - ordered[rank], 0).std() / math.sqrt(size) / (1 - level)
        return {
            "value_at_risk": float((ordered[high] - ordered[low]) * spread / (high - low)),
            "tvar": math.inf if any(math.isinf(line.var()) for line in self.lines.values()) else float(tail),
        }

    def to_frame(self, level: float = 0.995) -> "pd.DataFrame":
        """Each line's mean, own VaR and TVaR, and part of the sum's TVaR. The sum is the last row."""
        import pandas as pd

        parts, whole = self.allocation(level), self.tvar(level)
        rows = [
            (line.mean(), *_measures(column, level), parts[name])
            for (name, line), column in zip(self.lines.items(), self.losses.T, strict=True)
        ]
        rows.append((self.mean(), self.value_at_risk(level), whole, whole))
        index = pd.Index([*self.lines, "all lines"], name="line")
        frame = pd.DataFrame(rows, index=index, columns=["mean", "value_at_risk", "tvar", "allocation"])
        return frame.assign(share=frame["allocation"] / whole if whole else 0.0)

    def summary(self, level: float = 0.995) -> str:
        """`to_frame` as text, with the benefit of diversification and the standard errors."""
        errors = self.std_errors_at(level)
        table = self.to_frame(level).to_string(float_format="{:,.8g}".format)
        return (
            f"{self!r}, at {100 * level:g}%\n{table}\n"
            f"diversification benefit in TVaR: {self.diversification(level):,.6g}\n"
            f"standard errors: VaR {errors['value_at_risk']:,.3g}, TVaR {errors['tvar']:,.3g}"
        )

    def _level(self, level: float, *, needs_means: bool = False) -> float:
        level = checks.number("level", level, above=0, below=1)
        if len(self.losses) * (1 - level) < _FEWEST_IN_TAIL - 1e-6:
            raise InputError(
                f"level is {level:.15g}, which leaves fewer than {_FEWEST_IN_TAIL} of the "
                f"{len(self.losses):,} draws in the tail; give more draws"
            )
        for name, line in self.lines.items():
            if needs_means and math.isinf(line.mean()):
                raise InputError(f"line {name!r} has an infinite mean, so there is no TVaR to divide")
        return level


def combine(
    lines: Mapping[str, object] | Sequence[object],
    copula: "Copula",
    *,
    draws: int = 1_000_000,
    rng: Rng = None,
    progress: Progress | None = None,
) -> Combined:
    """Simulate `lines` (totals, treaties' sides or any distributions) joined by `copula`, in that order."""
    from deplife.copulas import Copula

    if not isinstance(lines, Mapping | Sequence):
        raise InputError(f"lines is {lines!r:.60}; expected a list of losses, or a dict of them by name")
    named = lines if isinstance(lines, Mapping) else {f"line {i}": x for i, x in enumerate(lines, 1)}
    margins = {str(name): as_loss(line, f"lines[{name!r}]") for name, line in named.items()}
    if not isinstance(copula, Copula):
        raise InputError(f"copula is {copula!r:.60}; expected one from deplife.copulas")
    if copula.dim != len(margins):
        raise InputError(f"the copula has {copula.dim} dimensions, but there are {len(margins)} lines")
    draws = checks.integer("draws", draws, minimum=100, maximum=MAX_CELLS // len(margins))
    generator = np.random.default_rng(checks.seed(rng))
    losses = np.empty((draws, len(margins)), order="F")
    for start in range(0, draws, _ROWS_PER_CALL):
        stop = min(start + _ROWS_PER_CALL, draws)
        uniforms = copula.sample(stop - start, rng=generator)
        for column, margin in enumerate(margins.values()):
            losses[start:stop, column] = look_up(margin, uniforms[:, column])
        if progress is not None:
            progress(stop, draws)
    losses.setflags(write=False)
    return Combined(margins, copula, losses)
