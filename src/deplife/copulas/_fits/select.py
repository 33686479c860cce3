"""Ranking copula families and their reflections."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.errors import ConvergenceError, InputError
from deplife._fitting.fitted import named_values, text_table
from deplife.copulas._empirical import Sample
from deplife.copulas._families.archimedean import Frank
from deplife.copulas._families.copula import Copula, Fixed
from deplife.copulas._fits.estimate import CopulaFit, checked_points, estimate, warn_unless_uniform
from deplife.copulas._fits.form import NAMES, Family, Form

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class CopulaSelection:
    """Fits from best to worst. `skipped` says why each of the other candidates has none."""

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

    def summary(self) -> str:
        """The ranking, as text."""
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
        return "\n".join([text_table(header, rows), *skipped])

    def __repr__(self) -> str:
        return f"CopulaSelection(best={self.best.copula!r}, {len(self.fits)} fits by {self.criterion})"


def _brief(fit: CopulaFit) -> str:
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
) -> CopulaSelection:
    """Fit families by maximum likelihood, and rank them by `"aic"` or `"bic"`.

    By default every family is tried. An Archimedean family is tried in each reflection that can suit the
    data, unless it is given already reflected, as a copula or by a name such as "survival-gumbel".
    """
    checks.choice("criterion", criterion, ("aic", "bic"))
    points = checked_points(u)
    warn_unless_uniform(points)
    forms = candidates(families, points.shape[1], _reflections(points))
    fits, skipped = [], {}
    for done, form in enumerate(forms, 1):
        try:
            fitted = estimate(form, points, "ml")
        except (ConvergenceError, InputError) as error:
            skipped[form.label] = str(error)
        else:
            if fitted.notes and not form.elliptical:
                skipped[form.label] = fitted.notes[0]
            else:
                fits.append(fitted)
        if progress is not None:
            progress(done, len(forms))
    perfect = [reason for reason in skipped.values() if "is perfect" in reason]
    if perfect or not fits:
        raise ConvergenceError((perfect or list(skipped.values()))[0])
    return CopulaSelection(tuple(sorted(fits, key=lambda fit: getattr(fit, criterion))), criterion, skipped)


def candidates(
    families: Iterable[Family] | Family | None, dim: int, reflections: list[tuple[int, ...]]
) -> list[Form]:
    """The distinct forms of these families."""
    if isinstance(families, str | type | Copula | Fixed):
        families = [families]
    forms = []
    for family in NAMES if families is None else families:
        form = Form.of(family, dim)
        # In two dimensions each reflection of Frank is Frank again.
        as_given = (
            bool(form.axes) or form.elliptical or form.held is not None or (form.family is Frank and dim == 2)
        )
        forms += [form] if as_given else [Form.of(form.family, dim, axes) for axes in reflections]
    if not forms:
        raise InputError("families is empty; expected at least one")
    return list(dict.fromkeys(forms))


def _reflections(u: Floats) -> list[tuple[int, ...]]:
    """None, all, and the two that make the dependence as positive as it can be."""
    axes = np.arange(u.shape[1])
    leading = np.linalg.eigh(np.corrcoef(u, rowvar=False))[1][:, -1]
    opposed = axes == 0 if len(axes) == 2 else leading * leading[0] < 0
    return [(), *(tuple(chosen.tolist()) for chosen in (axes, axes[opposed], axes[~opposed]))]
