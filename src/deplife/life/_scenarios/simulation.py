"""The distribution of a book's value, from the trend in mortality and the chance of each lifetime."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import InputError, warn
from deplife._base.result import Section, Summarised, amount, cells_of
from deplife._files import inputs
from deplife._files.inputs import PathLike
from deplife._files.options import ReadOptions
from deplife._files.reading.table import Source
from deplife.distributions import Draws
from deplife.life._books.basis import Basis
from deplife.life._books.book import basis_for, run
from deplife.life._books.mortality_sets import SEXES
from deplife.life._books.results.valuation import BookValuation
from deplife.life._books.stream import Request
from deplife.life._books.valuer import ValuedBatch
from deplife.life._experience.trend import Trend
from deplife.life._valuation.book_kernel import Wanted
from deplife.life._valuation.policies import Policies, select

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

MAX_PATHS = 10_000_000

_OLDEST = 125
_PATHS_WITH_TREND, _PATHS_WITHOUT = 512, 16_384  # the second a multiple of 1,024, for the kernel


@dataclass(frozen=True, eq=False, repr=False)
class BookSimulation(Summarised):
    """A book's value today on each path, as if all that happens on the path were known.

    Attributes:
        valuation: The book on the central trend.
        total: The value with each path's trend and its drawn lifetimes.
        trend_only: The expected value under each path's trend. Without a trend it is the same on all.

    >>> book, basis = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> run = life.simulate_book(book, basis, 2000, rng=1)
    >>> run.value_at_risk(0.99) > run.mean(), run.draws.names
    (True, ('trend', 'lifetimes'))
    """

    valuation: BookValuation
    total: Floats
    trend_only: Floats
    trend: Trend | None

    @cached_property
    def draws(self) -> Draws:
        """`trend_only`, and what the lifetimes add to it."""
        return Draws._of(
            ("trend", "lifetimes"), np.column_stack([self.trend_only, self.total - self.trend_only])
        )

    def mean(self) -> float:
        return self.draws.mean()

    def std(self) -> float:
        return self.draws.std()

    def value_at_risk(self, level: ArrayLike) -> Any:
        """The quantile of `total`."""
        return self.draws.value_at_risk(level)

    def tvar(self, level: ArrayLike) -> Any:
        """The mean of `total`'s quantiles above `level`."""
        return self.draws.tvar(level)

    def to_frame(self, level: float | None = None) -> "pd.DataFrame":
        """The mean, deviation, VaR and TVaR of `trend_only` and `total`.

        The level is by default the highest that the paths allow.
        """
        import pandas as pd

        shown = self.draws._level_shown() if level is None else level
        rows = {}
        for name, values in {"trend_only": self.trend_only, "total": self.total}.items():
            own = Draws(values)
            tail = own._measures(shown) if level is None else (own.value_at_risk(level), own.tvar(level))
            rows[name] = [own.mean(), own.std(), *map(float, tail)]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "std", "value_at_risk", "tvar"])

    def __repr__(self) -> str:
        return f"<BookSimulation: {self.valuation.policies:,} policies, {len(self.total):,} paths>"

    def _sections(self) -> Iterator[Section]:
        yield f"The value of {self.valuation.policies:,} policies on {len(self.total):,} paths"
        yield f"On the basis: {amount(self.valuation.totals['value'])}"
        yield f"Trend: {'none, so only lifetimes vary' if self.trend is None else self.trend._title()}"
        yield cells_of(self.to_frame().iloc[int(self.trend is None) :])
        yield f"VaR and TVaR are at {100 * self.draws._level_shown():g}%."


def simulate_book(
    table: Source,
    basis: Basis | PathLike,
    paths: int = 10_000,
    *,
    trend: Trend | None = None,
    rng: Rng = None,
    options: ReadOptions | None = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> BookSimulation:
    """Simulate a book's value. Memory grows with neither the book nor policies × paths.

    On each path the `trend` multiplies every life's hazard, year by year, by the path's force over the
    central one. Lifetimes are then drawn under the basis's model of couples, and whether a member is married
    by `proportion_married`. Interest, indices and lapses are as expected.

    >>> book, basis = datasets.path("members.csv"), datasets.path("scheme.toml")
    >>> trend = life.fit_trend(datasets.path("population.csv"))
    >>> run = life.simulate_book(book, basis, 200, trend=trend, rng=1)
    >>> bool(run.total.std() > run.trend_only.std() > 0)
    True
    """
    # A cluster's workers cannot report, so there the progress is by partition.
    study = SimulationStudy(paths, trend, rng, None if client else progress)
    with inputs.shared_inputs():
        basis = basis_for(table, basis, options)
        request = Request.of_study(study, basis, options)
        return study.result(run(table, request, None, client, progress if client else None))


class SimulationStudy:
    bases: Sequence[Basis] = ()
    wanted = Wanted()

    def __init__(self, paths: int, trend: Trend | None, rng: Rng, progress: Progress | None) -> None:
        if not isinstance(trend, Trend | None):
            raise InputError(f"trend is {trend!r:.60}; expected the result of life.fit_trend, or None")
        self.paths = checks.integer("paths", paths, minimum=2, maximum=MAX_PATHS)
        self.trend, self.seed, self.progress = trend, checks.seed(rng), progress

    def result(self, valuation: BookValuation) -> BookSimulation:
        figures, trend = valuation._totals.figures, self.trend
        if trend is not None and "all" not in trend.sexes:
            for sex, lives in zip(SEXES, figures.get("lives", ()), strict=False):
                if lives and sex not in trend.sexes:
                    warn(
                        f"the trend was not fitted to {sex} lives; "
                        f"the book's {lives:,.0f} follow the {trend.sexes[0]} trend"
                    )
        trend_only, total = map(checks.frozen, figures.get("simulated", np.zeros((2, self.paths))))
        return BookSimulation(valuation, total, trend_only, trend)

    def fingerprint(self) -> str:
        return repr((self.paths, self.seed, self.trend and self.trend.summary()))

    def add_up(self, batch: ValuedBatch, stressed: Floats) -> dict[str, Floats]:
        job = batch.job
        numbers = job.rows.batch.rows + (zlib.crc32((batch.partition or "").encode()) << 31)
        # Lives of one age read the same factors, which then stay in the cache.
        policies = job.policies | {"number": numbers}
        policies = select(policies, np.argsort(policies["x"] + policies["duration"], kind="stable"))
        values = np.empty((2, self.paths))
        for paths, factors in self._factors(policies):
            values[:, paths] = job.engine.simulate(
                policies,
                job.valuer.basis.interest,
                factors,
                self.seed,
                paths,
                **job.valuer.lists,
            )
        roles = np.array([links.role for links in job.engine.links] + [-1])
        laws = np.concatenate([np.broadcast_to(policies[f"law_{life}"], numbers.shape) for life in "xy"])
        return {
            "simulated": values,
            "lives": np.array([np.sum(roles[laws] == role) for role in (0, 1)], float),
        }

    def _factors(self, policies: Policies) -> Iterator[tuple[slice, tuple[Floats, int]]]:
        """Some paths at a time, with each cohort's factors along its own diagonal of ages and years."""
        if self.trend is None:
            yield from (
                (paths, (np.zeros(0), 0)) for paths in chunks(self.paths, _PATHS_WITHOUT, self.progress)
            )
            return
        fitted = self.trend.ages
        today = [policies[life] + policies["duration"] for life in "xy"]
        youngest = int(min(np.fmin.reduce(ages, None, initial=fitted[-1]) for ages in today))
        oldest = int(min(max(np.fmax.reduce(ages, None, initial=0) for ages in today) + 1, fitted[-1]))
        years = np.arange(max(_OLDEST - youngest, 1))
        ages, logs = np.arange(youngest, oldest + 1)[:, None] + years, None
        for paths in chunks(self.paths, _PATHS_WITH_TREND, self.progress):
            logs = self.trend._log_factors(ages, paths, self.seed, out=logs)
            yield paths, (np.exp(logs, out=logs), youngest)
