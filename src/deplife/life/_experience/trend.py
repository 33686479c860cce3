"""A trend in a population's mortality: the fit, its random walk, and the scale that it implies."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from deplife import copulas
from deplife._base import checks, quantities
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.lazy import special
from deplife._base.result import Cells, Section, Summarised, note_lines
from deplife._base.runtime import core
from deplife._files.reading.table import Source
from deplife.copulas import Copula, Family, Form, Gaussian, Independence
from deplife.io import ReadOptions
from deplife.life._experience.population import EITHER_SEX, Population, Span, Whole, read_population
from deplife.life._experience.trend_models import MODELS, Surface
from deplife.life._mortality.tables import ImprovementScale

if TYPE_CHECKING:
    import pandas as pd

YEARS_OF_DRIFT = 150
_SPELLINGS = {"lc": "lee-carter", "leecarter": "lee-carter", "cairnsblakedowd": "cbd"}


@dataclass(frozen=True, eq=False, repr=False)
class Trend(Summarised):
    """From `fit_trend`: each sex's mortality by age and year, whose indices go on as random walks.

    `copula` joins men's and women's steps, and is None for one sex. `notes` holds what is doubtful.

    >>> trend = life.fit_trend(datasets.path("population.csv"))
    >>> trend.drift.round(2).to_dict()
    {('male', 'k'): -0.46, ('female', 'k'): -0.32}
    >>> round(float(trend.parameters["female"]["b"].sum()), 9)
    1.0
    """

    model: str
    copula: Copula | None
    notes: tuple[str, ...]
    _: KW_ONLY
    _data: Population
    _surfaces: tuple[Surface, ...]
    # Takes independent normals, or with a copula first its two normal scores, to a step less its mean.
    _mixing: Floats
    _by_copula: bool

    @property
    def sexes(self) -> tuple[str, ...]:
        """Those fitted: "male", "female" or both; or "all", where the data does not say."""
        return self._data.sexes

    @property
    def ages(self) -> Whole:
        """The ages fitted."""
        return self._data.ages.copy()

    @property
    def years(self) -> Whole:
        """The years fitted."""
        return self._data.years.copy()

    @property
    def _logliks(self) -> dict[str, float]:
        """Each sex's log-likelihood."""
        return {sex: surface.loglik for sex, surface in zip(self.sexes, self._surfaces, strict=True)}

    @property
    def loglik(self) -> float:
        """The log-likelihood of all the deaths."""
        return sum(self._logliks.values())

    @property
    def parameters(self) -> "dict[str, dict[str, pd.Series[float]]]":
        """For each sex, `a` and `b` by age and `k` by year; or `k1` and `k2` by year."""
        import pandas as pd

        ages, years = pd.Index(self.ages, name="age"), pd.Index(self.years, name="year")
        return {
            sex: {name: pd.Series(values, ages, name=name, copy=True) for name, values in fit.by_age.items()}
            | {
                n: pd.Series(k, years, name=n, copy=True)
                for n, k in zip(fit.index_names, fit.indices, strict=True)
            }
            for sex, fit in zip(self.sexes, self._surfaces, strict=True)
        }

    @property
    def drift(self) -> "pd.Series[float]":
        """The mean yearly step, by sex and index."""
        import pandas as pd

        return pd.Series(_steps(self._surfaces).mean(axis=1), self._index_labels(), name="drift")

    @property
    def covariance(self) -> "pd.DataFrame":
        """The sample covariance of the yearly steps, by sex and index."""
        import pandas as pd

        labels = self._index_labels()
        return pd.DataFrame(np.atleast_2d(np.cov(_steps(self._surfaces))), labels, labels)

    def improvement(self, sex: str | None = None) -> ImprovementScale:
        """The yearly falls in q: as fitted, and then for 150 years at the drift.

        >>> scale = life.fit_trend(datasets.path("population.csv")).improvement("male")
        >>> men = life.LifeTable(range(60, 121), qx=1 - life.Gompertz(85, 10).survival(np.arange(60, 121), 1))
        >>> round(men.improved(scale, base_year=2015, valuation_year=2026).annuity(65, interest=0.03), 1)
        15.0
        """
        position = self._position(sex)
        surface = self._surfaces[position]
        indices = np.hstack([surface.indices, self._central(surface, YEARS_OF_DRIFT)])
        q = -np.expm1(-surface.force(indices))
        name = f"{surface.label} {self.years[0]}–{self.years[-1]}, {self.sexes[position]}"
        years = self.years[0] + np.arange(1, q.shape[1])
        try:
            with quantities.unqueried():
                return ImprovementScale(self.ages, 1 - q[:, 1:] / q[:, :-1], years=years, name=name)
        except InputError as error:
            raise InputError(
                f"the fitted mortality doubles in a year, which no scale can hold ({error}); "
                "fit the years since then, or older ages"
            ) from None

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter: its sex, its name, its age or year, and its value."""
        import pandas as pd

        rows = [
            (sex, name, *((at, None) if values.index.name == "age" else (None, at)), value)
            for sex, own in self.parameters.items()
            for name, values in own.items()
            for at, value in values.items()
        ]
        frame = pd.DataFrame(rows, columns=["sex", "parameter", "age", "year", "value"])
        return frame.astype({"age": "Int64", "year": "Int64"})

    def __repr__(self) -> str:
        return f"<Trend: {self._title()}>"

    def _title(self) -> str:
        ages, years = self.ages, self.years
        return f"{self._surfaces[0].label}, ages {ages[0]} to {ages[-1]}, years {years[0]} to {years[-1]}"

    def _sections(self) -> Iterator[Section]:
        yield self._title()
        steps = _steps(self._surfaces)
        yield Cells(
            ("index", "drift", "std. deviation of a step"),
            [
                (" ".join(label), f"{own.mean():.6g}", f"{own.std(ddof=1):.6g}")
                for label, own in zip(self._index_labels(), steps, strict=True)
            ],
        )
        yield "log-likelihood " + ", ".join(f"{value:.4f} ({sex})" for sex, value in self._logliks.items())
        if self.copula is not None:
            yield f"The sexes' steps are joined by {self._joined()}"
        yield from (ledger.summary() for ledger in self._data.ledgers)
        yield from note_lines(self.notes)

    def _joined(self) -> str:
        assert self.copula is not None
        keys = copulas.names.describe(self.copula)
        words = [f"{name} {value:.4g}" for name, value in keys.items() if isinstance(value, float)]
        words += ["reflected"] if isinstance(self.copula, copulas.Reflected) else []
        return ", ".join([f"the {self.copula.name} copula", *words, f"Kendall's tau {self.copula.tau:.3f}"])

    def _index_labels(self) -> "pd.MultiIndex":
        import pandas as pd

        return pd.MultiIndex.from_product([self.sexes, self._surfaces[0].index_names], names=["sex", "index"])

    def _position(self, sex: str | None) -> int:
        if len(self.sexes) == 1 and (
            sex is None or (self.sexes[0] == EITHER_SEX and sex in ("male", "female"))
        ):
            return 0
        if sex in ("male", "female") and sex not in self.sexes:
            raise InputError(f"the trend was fitted to {self.sexes[0]} lives alone, not to {sex} ones")
        return self.sexes.index(checks.choice("sex", sex, self.sexes))

    @staticmethod
    def _central(surface: Surface, years: int) -> Floats:
        """The indices in each of the years after the last one fitted."""
        drift = np.diff(surface.indices).mean(axis=1, keepdims=True)
        return np.asarray(surface.indices[:, -1:] + drift * np.arange(1, years + 1))

    def _projected_force(self, position: int, years: int, level: float) -> Floats:
        """That quantile of the force, by age and year ahead. No copula changes one sex's distribution."""
        surface = self._surfaces[position]
        covariance = np.atleast_2d(np.cov(np.diff(surface.indices)))
        variance = np.sum(surface.loadings @ covariance * surface.loadings, axis=1)
        spread = np.sqrt(np.outer(np.maximum(variance, 0), np.arange(1, years + 1)))
        central = surface.predictor(self._central(surface, years))
        return np.exp(surface.log_force(central + special.ndtri(level) * spread))

    def _shocks(self, paths: slice, years: int, seed: int) -> Floats:
        """How far each index is from its central path, by sex, index, path and year."""
        count = len(self._mixing)
        parts: list[Copula] = [Independence(max(count, 2))]
        if self._by_copula and self.copula is not None:
            parts = [self.copula, Independence(2)][: count // 2]
        uniforms = [np.empty((years, paths.stop - paths.start, part.dim)) for part in parts]
        # A key for each year, so that a path depends on neither the number of paths nor that of years.
        keys = np.random.SeedSequence(seed).generate_state(2 * years, np.uint64).reshape(years, 2).tolist()
        for k, (part, out) in enumerate(zip(parts, uniforms, strict=True)):
            spec = part._spec()
            for year in range(years):
                core.copulas.sample(spec, keys[year][k], paths.start, out[year])
        steps = special.ndtri(np.concatenate(uniforms, axis=2)[..., :count]) @ self._mixing.T
        walks = np.cumsum(steps, axis=0).T
        return np.ascontiguousarray(walks).reshape(len(self.sexes), -1, *walks.shape[1:])

    def _log_factors(self, ages: Whole, paths: slice, seed: int, out: Floats | None = None) -> Floats:
        """The log of each path's force over the central one, by sex, row of `ages`, path and year.

        `ages` has a column for each year ahead, the first of which has had one step. The sexes are men then
        women; a trend of one sex serves for both. `out` is written over if it fits.
        """
        places, years = np.clip(ages, self.ages[0], self.ages[-1]) - self.ages[0], ages.shape[1]
        shocks = self._shocks(paths, years, seed)
        shape = (2, len(ages), *shocks.shape[2:])
        logs = out if out is not None and out.shape == shape else np.empty(shape)
        for sex, surface in enumerate(self._surfaces):
            central = surface.predictor(self._central(surface, years))[places, np.arange(years)]
            for row, own, loadings in zip(logs[sex], central, surface.loadings[places], strict=True):
                moved = sum((shock * by for shock, by in zip(shocks[sex], loadings.T, strict=True)), own)
                np.subtract(surface.log_force(moved), surface.log_force(own), out=row)
        if len(self._surfaces) == 1:
            logs[1] = logs[0]
        return logs


def fit_trend(
    deaths: Source,
    *,
    exposure: Source | None = None,
    model: str = "lee-carter",
    ages: Span | None = None,
    years: Span | None = None,
    copula: Family = Gaussian,
    options: ReadOptions | None = None,
) -> Trend:
    """Fit each sex's mortality by age and year, by maximum likelihood, and a random walk to its indices.

    Args:
        deaths: A file or table with `year`, `age`, `sex`, `deaths` and central `exposure`; or the Human
            Mortality Database's Deaths_1x1.txt, with its Exposures_1x1.txt as `exposure`.
        model: "lee-carter", or "cbd" for Cairns–Blake–Dowd.
        ages: The first and last to fit. By default 55 to 89 of a whole population, and otherwise all.
        years: The first and last to fit; by default all.
        copula: Joins the sexes' steps. A family or its name is fitted, and a copula is held as it is.

    >>> trend = life.fit_trend(datasets.path("population.csv"), model="cbd", ages=(60, 89), copula="clayton")
    >>> trend
    <Trend: Cairns–Blake–Dowd, ages 60 to 89, years 1990 to 2019>
    """
    spelling = "".join(filter(str.isalpha, model.lower())) if isinstance(model, str) else ""
    name = checks.choice("model", _SPELLINGS.get(spelling, spelling if spelling in MODELS else model), MODELS)
    form = _form(copula)
    data = read_population(deaths, exposure, ages, years, options)
    surfaces = tuple(
        MODELS[name].fit(data.ages.astype(float), *figures)
        for figures in zip(data.deaths, data.exposure, strict=True)
    )
    steps, notes = _steps(surfaces), list[str]()
    joined = None
    if len(surfaces) == 2:
        joined, notes = _join(form, steps[[0, len(steps) // 2]])
    elif form != Form.of(Gaussian, 2) and form.family is not Independence:
        notes = [f"the data has one sex, so the copula ({form.label}) has nothing to join"]
    for note in notes:
        warn(note)
    by_copula = joined is not None and form != Form.of(Gaussian, 2)
    mixing = _mixing_after(joined, steps) if joined is not None and by_copula else _root(np.cov(steps))
    return Trend(
        name,
        joined,
        tuple(notes),
        _data=data,
        _surfaces=surfaces,
        _mixing=checks.frozen(mixing),
        _by_copula=by_copula,
    )


def _form(copula: Family) -> Form:
    family = copulas.names.parse(copula, key="copula").family if isinstance(copula, str) else copula
    if family in (copulas.Comonotonic, copulas.Countermonotonic):
        copula = family()
    return Form.of(copulas.Fixed(copula) if isinstance(copula, Copula) else copula, 2)


def _steps(surfaces: tuple[Surface, ...]) -> Floats:
    """A row for each sex and index."""
    return np.diff(np.vstack([surface.indices for surface in surfaces]))


def _join(form: Form, steps: Floats) -> tuple[Copula, list[str]]:
    """The copula of two rows of steps, with its notes."""
    if form.held is not None:
        return form.held, []
    spreads = steps.std(axis=1, ddof=1, keepdims=True)
    if not (spreads > 1e-12).all():
        return Independence(), []
    scores = (steps - steps.mean(axis=1, keepdims=True)) / spreads
    if form == Form.of(Gaussian, 2):
        correlation = float(scores[0] @ scores[1] / (scores.shape[1] - 1))
        return Gaussian(np.clip(correlation, *form.theta_range)), []
    fitted = copulas.estimate(form, np.ascontiguousarray(special.ndtr(np.clip(scores.T, -8, 8))), "ml")
    return fitted.copula, list(fitted.notes)


def _root(covariance: Floats) -> Floats:
    """A matrix whose product with its transpose is `covariance`, which may be singular."""
    covariance = np.atleast_2d(covariance)
    spreads = np.sqrt(np.diag(covariance))
    scale = np.where(spreads > 0, spreads, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(spreads[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)


def _mixing_after(copula: Copula, steps: Floats) -> Floats:
    """From the copula's two scores, then two independent normals for what k1 leaves of each sex's k2."""
    mixing, each = np.zeros((len(steps), len(steps))), len(steps) // 2
    for sex in (0, 1):
        rows = slice(sex * each, (sex + 1) * each)
        covariance = np.atleast_2d(np.cov(steps[rows]))
        mixing[rows, sex] = covariance[0] / (np.sqrt(covariance[0, 0]) or 1.0)
        if each == 2:
            mixing[2 * sex + 1, 2 + sex] = np.sqrt(max(covariance[1, 1] - mixing[2 * sex + 1, sex] ** 2, 0))
    if each == 2 and isinstance(copula, Gaussian):
        mixing[:, 2:] = mixing[:, 2:] @ _root(np.array([[1, copula._theta], [copula._theta, 1]]))
    return mixing
