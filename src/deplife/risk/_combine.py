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
from deplife._base.chunks import chunks
from deplife._base.errors import InputError, warn
from deplife._base.result import Section, Summarised, cells_of
from deplife.distributions import Distribution, Draws, levels, look_up, text_of, thin_tail
from deplife.risk._aggregate.lattice import as_loss

if TYPE_CHECKING:
    import pandas as pd

    from deplife.copulas import Copula

MAX_CELLS = 500_000_000
ROWS_PER_SEED = 1 << 18  # a flat capital.Portfolio shares it, and so repeats these draws


@dataclass(frozen=True, eq=False, repr=False)
class Combined(Summarised):
    """Simulated losses of several `lines` under a `copula`. `losses` has one column for each line.

    The measures are those of `draws`, except that means are exact and a thin tail is an error.

    >>> both = risk.combine({"motor": d.Normal(10, 3), "home": d.Normal(5, 4)}, copulas.Gaussian(0), rng=1)
    >>> both.mean(), round(both.value_at_risk(0.995))
    (15.0, 28)
    """

    lines: dict[str, Distribution]
    copula: "Copula"
    losses: Floats

    def __repr__(self) -> str:
        return f"Combined({', '.join(self.lines)}; {self.copula!r}; {len(self.losses):,} draws)"

    @cached_property
    def draws(self) -> Draws:
        """The simulated losses, by line."""
        no_mean = [name for name, line in self.lines.items() if math.isinf(line.mean())]
        no_variance = [name for name, line in self.lines.items() if math.isinf(line.var())]
        return Draws._of(self.lines, self.losses, no_mean, no_variance)

    def __getstate__(self) -> dict[str, object]:
        return {"lines": self.lines, "copula": self.copula, "losses": self.losses}

    @property
    def totals(self) -> Floats:
        """The sum over the lines in each draw."""
        return self.draws.total

    def mean(self) -> float:
        """The exact mean of the sum."""
        return sum(line.mean() for line in self.lines.values())

    def std(self) -> float:
        """The standard deviation of the simulated sums."""
        return self.draws.std()

    def value_at_risk(self, level: ArrayLike) -> Any:
        """The quantile of the sum."""
        return self._enough_for(level).value_at_risk(level)

    def tvar(self, level: ArrayLike) -> Any:
        """The mean of the sum's quantiles above `level`."""
        return self._enough_for(level).tvar(level)

    def diversification(self, level: float, *, measure: str = "tvar") -> float:
        """The lines' own TVaRs added up, less the sum's. For "value_at_risk" it may be negative."""
        return self._enough_for(level).diversification(level, measure=measure)

    def allocation(self, level: float, *, measure: str = "tvar") -> dict[str, float]:
        """Each line's mean in the sum's tail, or for "value_at_risk" near its quantile. These add up."""
        return self._enough_for(level).allocation(level, measure=measure)

    def std_errors_at(self, level: float) -> dict[str, float]:
        """The Monte Carlo standard errors of the sum's `value_at_risk` and `tvar`."""
        return self._enough_for(level).std_errors_at(level)

    def to_frame(self, level: float = 0.995) -> "pd.DataFrame":
        """Each line's mean, own VaR and TVaR, and part of the sum's TVaR. The sum is the last row."""
        return self._frame(self._enough_for(level)._level(level, needs_means=True))

    def summary(self, level: float = 0.995) -> str:
        """`to_frame` as text, with the benefit of diversification and the standard errors."""
        return text_of(self._sections(self._enough_for(level)._level(level)))

    def _sections(self, level: float | None = None) -> list[Section]:
        level = level or self.draws._level_shown()
        table = cells_of(self._frame(level), {"share": ".1%"})
        return [f"{self!r}, at {100 * level:g}%", table, *self.draws._remarks(level)]

    def _frame(self, level: float) -> "pd.DataFrame":
        frame = self.draws._frame(level).drop(columns="std").iloc[[*range(len(self.lines)), -1]]
        frame = frame.set_axis([*self.lines, "all lines"]).rename_axis("line")
        return frame.assign(mean=[*(line.mean() for line in self.lines.values()), self.mean()])

    def _enough_for(self, level: ArrayLike) -> Draws:
        highest = float(levels(level).max(initial=0))
        if reason := thin_tail(highest, len(self.losses)):
            raise InputError(reason)
        for name, line in self.lines.items():
            if reason := thin_tail(highest, getattr(line, "size", len(self.losses))):
                warn(f"line {name!r} is a sample: {reason}")
        return self.draws


def _warn_of_labels(copula: "Copula", names: list[str]) -> None:
    from deplife.copulas import out_of_order

    labels = copula.labels or ()
    if out_of_order(labels, names):
        warn(
            f"the copula's labels are {', '.join(labels)}, but the lines are joined in their own order, "
            f"{', '.join(names)}; put them in one order, or let capital.Portfolio match them by name"
        )


def combine(
    lines: Mapping[str, object] | Sequence[object],
    copula: "Copula",
    *,
    draws: int = 1_000_000,
    rng: Rng = None,
    progress: Progress | None = None,
) -> Combined:
    """Simulate `lines` (totals, treaties' sides or any distributions) joined by `copula`, in that order.

    A copula read from a file that has the lines' names is matched to them by name.

    >>> lines = {"motor": d.Gamma(2, 0.1), "fire": d.Lomax(3, 40)}
    >>> risk.combine(lines, copulas.Gumbel(1.5), draws=100_000, rng=1).diversification(0.99) > 0
    True
    """
    from deplife.copulas import Copula, arranged

    if not isinstance(lines, Mapping | Sequence):
        raise InputError(f"lines is {lines!r:.60}; expected a list of losses, or a dict of them by name")
    named = lines if isinstance(lines, Mapping) else {f"line {i}": x for i, x in enumerate(lines, 1)}
    margins = {str(name): as_loss(line, f"lines[{name!r}]") for name, line in named.items()}
    if not isinstance(copula, Copula):
        raise InputError(f"copula is {copula!r:.60}; expected one from deplife.copulas")
    if copula.dim != len(margins):
        raise InputError(f"the copula has {copula.dim} dimensions, but there are {len(margins)} lines")
    if isinstance(lines, Mapping):
        if copula._columns:
            copula, order = arranged(copula, list(margins))
            margins = {name: margins[name] for name in order}
        _warn_of_labels(copula, list(margins))
    draws = checks.integer("draws", draws, minimum=100, maximum=MAX_CELLS // len(margins))
    generator = np.random.default_rng(checks.seed(rng))
    losses = np.empty((draws, len(margins)), order="F")
    for rows in chunks(draws, ROWS_PER_SEED, progress):
        uniforms = copula.sample(rows.stop - rows.start, rng=generator)
        for column, margin in enumerate(margins.values()):
            losses[rows, column] = look_up(margin, uniforms[:, column])
    losses.setflags(write=False)
    return Combined(margins, copula, losses)
