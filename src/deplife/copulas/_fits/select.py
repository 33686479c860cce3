"""Ranking copula families and their reflections."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.errors import ConvergenceError, InputError
from deplife._base.result import Cells, Section, Summarised
from deplife._fitting.fitted import named_values
from deplife.copulas._empirical import Sample
from deplife.copulas._families.archimedean import Frank
from deplife.copulas._fits.estimate import (
    CopulaFit,
    PerfectDependence,
    SelfFitting,
    estimate,
    screened_sample,
)
from deplife.copulas._fits.form import ALL_NAMES, NAMES, Family, Form
from deplife.copulas._fits.rectangles import Rectangles

if TYPE_CHECKING:
    import pandas as pd

PAIR_REFLECTIONS = [(), (0, 1), (0,), (1,)]


@dataclass(frozen=True, eq=False, repr=False)
class CopulaSelection(Summarised):
    """Fits from best to worst. `skipped` says why each of the other candidates has none.

    >>> selection = copulas.select(copulas.Clayton(2).sample(1000, rng=1), families=["frank", "clayton"])
    >>> selection.to_frame()["copula"].tolist()[:2]
    ['Clayton', 'Frank']
    """

    fits: tuple[CopulaFit, ...]
    criterion: str
    skipped: dict[str, str]

    @property
    def best(self) -> CopulaFit:
        """The fit with the lowest criterion."""
        return self.fits[0]

    def _behind(self, fit: CopulaFit) -> float:
        return float(getattr(fit, self.criterion) - getattr(self.best, self.criterion))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each fit. `behind` is how far its criterion is above the best."""
        import pandas as pd

        rows = [(fit.name, _brief(fit), fit.loglik, fit.aic, fit.bic, self._behind(fit)) for fit in self.fits]
        return pd.DataFrame(rows, columns=["copula", "parameters", "loglik", "aic", "bic", "behind"])

    def _sections(self) -> list[Section]:
        header = ("copula", "parameters", "log-likelihood", self.criterion.upper(), "behind")
        rows = [
            (
                f.name,
                _brief(f),
                *(f"{x:.2f}" for x in (f.loglik, getattr(f, self.criterion), self._behind(f))),
            )
            for f in self.fits
        ]
        skipped = [f"Not ranked: {'; '.join(self.skipped)}."] if self.skipped else []
        return [Cells(header, rows), *skipped]

    def __repr__(self) -> str:
        return f"CopulaSelection(best={self.best.copula!r}, {len(self.fits)} fits by {self.criterion})"


def _brief(fit: CopulaFit) -> str:
    if isinstance(fit._form, SelfFitting) and len(fit.parameters) > 3:
        return f"{len(fit.parameters)} parameters"
    correlations = sum(name.startswith("corr[") for name in fit.parameters)
    others = {name: value for name, value in fit.parameters.items() if not name.startswith("corr[")}
    parts = [f"{correlations} correlations" if correlations else "", named_values(others)]
    return ", ".join(filter(None, parts))


def select(
    u: Sample,
    *,
    families: Iterable[Family] | Family | None = None,
    criterion: str = "aic",
    progress: Progress | None = None,
    lower: Sample | None = None,
    censored: ArrayLike | None = None,
) -> CopulaSelection:
    """Fit families by maximum likelihood, and rank them by `"aic"` or `"bic"`.

    By default the families of any dimension are tried. "all" adds AliMikhailHaq, BB1, BB7 and Tawn, and
    "vine" selects a vine. A family is tried in each reflection that can suit the data, unless it is given
    already reflected, as a copula or by a name such as "survival-gumbel". `lower` and `censored` are as
    in `fit`.

    >>> u = copulas.Clayton(2).survival().sample(1000, rng=1)
    >>> copulas.select(u, families=["clayton", "gumbel", "t"]).best.name
    'survival Clayton'
    """
    checks.choice("criterion", criterion, ("aic", "bic"))
    points, rectangles = screened_sample(u, lower, censored)
    listed = listed_families(families)
    forms = [
        form.within(criterion, every_family=any(map(is_all, listed)))
        if isinstance(form, SelfFitting)
        else form
        for form in candidates(listed, points.shape[1], reflections_of(points))
    ]
    return ranked(forms, points, rectangles, criterion, progress)


def ranked(
    forms: list[Form], u: Floats, rectangles: Rectangles | None, criterion: str, progress: Progress | None
) -> CopulaSelection:
    """`select`, among these forms and on checked points."""
    fits, skipped = _fit_each(forms, u, rectangles, progress)
    if not fits:
        raise ConvergenceError(next(iter(skipped.values())))
    return CopulaSelection(tuple(sorted(fits, key=lambda fit: getattr(fit, criterion))), criterion, skipped)


def _fit_each(
    forms: list[Form], u: Floats, rectangles: Rectangles | None, progress: Progress | None
) -> tuple[list[CopulaFit], dict[str, str]]:
    fits, skipped = [], {}
    too_many = (
        rectangles is not None and u.shape[1] > 2 and not any(isinstance(f, SelfFitting) for f in forms)
    )
    for done, form in enumerate(forms, 1):
        try:
            fitted = estimate(form, u, "ml", rectangles=rectangles)
        except (ConvergenceError, InputError) as error:
            if too_many or isinstance(error, PerfectDependence):
                raise
            skipped[form.label] = str(error)
        else:
            low, high = form.sound_range
            if low < next(iter(fitted.parameters.values()), 0.0) < high:
                fits.append(fitted)
            else:
                skipped[form.label] = fitted.notes[0]
        if progress is not None:
            progress(done, len(forms))
    return fits, skipped


def is_all(family: object) -> bool:
    return isinstance(family, str) and family.strip().lower() == "all"


def listed_families(families: Iterable[Family] | Family | None) -> list[Family]:
    if families is None:
        return list(NAMES)
    return list(families) if isinstance(families, Iterable) and not isinstance(families, str) else [families]


def candidates(
    families: Iterable[Family] | Family | None, dim: int, reflections: list[tuple[int, ...]]
) -> list[Form]:
    """The distinct forms of these families."""
    every = ALL_NAMES if dim == 2 else NAMES
    forms = []
    for family in (
        one for entry in listed_families(families) for one in (every if is_all(entry) else [entry])
    ):
        form = Form.of(family, dim)
        # In two dimensions each reflection of Frank is Frank again.
        symmetric = form.elliptical or (form.family is Frank and dim == 2)
        as_given = symmetric or form.axes or form.held is not None or isinstance(form, SelfFitting)
        forms += [form] if as_given else [Form.of(form.family, dim, axes) for axes in reflections]
    if not forms:
        raise InputError("families is empty; expected at least one")
    return list(dict.fromkeys(forms))


def reflections_of(u: Floats) -> list[tuple[int, ...]]:
    """None, all, and the two that make the dependence as positive as it can be."""
    if u.shape[1] == 2:
        return PAIR_REFLECTIONS
    axes = np.arange(u.shape[1])
    leading = np.linalg.eigh(np.corrcoef(u, rowvar=False))[1][:, -1]
    opposed = leading * leading[0] < 0
    return [(), *(tuple(chosen.tolist()) for chosen in (axes, axes[opposed], axes[~opposed]))]
