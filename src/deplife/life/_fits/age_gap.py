"""Kendall's tau in groups of couples by age gap, and its trend."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from deplife import copulas
from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.result import Cells, Section, Summarised, figure
from deplife._files.reading.table import Source
from deplife.copulas import Family, Form, measure_influence
from deplife.life._couples.age_gap import TauByAgeGap
from deplife.life._fits.copula import fit_dependence
from deplife.life._fits.data import Couples, as_couples
from deplife.life._fits.dependence import ByGap
from deplife.life._fits.laws import Laws
from deplife.life._fits.result import Settings
from deplife.life._mortality.laws import Gompertz

if TYPE_CHECKING:
    import pandas as pd

_FEWEST = 25  # couples with both deaths seen, in a group
_WIDTHS = (1, 2, 3, 4, 5, 7, 10)
_YOUNG = 45  # so few die before this age that entering by it barely truncates the lifetimes


@dataclass(frozen=True, eq=False, repr=False)
class AgeGapFit(Summarised):
    """Kendall's tau by group, as a `table`, and the straight `trend` through it. The end groups are open.

    >>> groups = life.fit_age_gap(datasets.path("couples.csv"), width=5)
    >>> groups.to_frame().age_gap.tolist()
    [-5.0, 0.0, 5.0, 10.0]
    """

    table: TauByAgeGap
    trend: TauByAgeGap
    std_errors: Floats
    counts: Floats
    slope: float
    slope_std_error: float
    method: str

    def to_frame(self) -> "pd.DataFrame":
        """A row for each group."""
        import pandas as pd

        columns = {
            "age_gap": self.table.gaps,
            "couples": self.counts.astype(int),
            "tau": self.table.taus,
            "std_error": self.std_errors,
            "trend": self.trend.taus,
        }
        return pd.DataFrame(columns)

    def _sections(self) -> list[Section]:
        groups = zip(self.table.gaps, self.counts, self.table.taus, self.std_errors, strict=True)
        rows = [
            (f"{gap:g}", f"{n:,.0f}", f"{tau:.3f}", figure(error, ".3f")) for gap, n, tau, error in groups
        ]
        source = "from the ages at death" if self.method == "tau" else "by likelihood"
        return [
            f"Kendall's tau by age gap, {source}",
            Cells(("age gap", "couples", "tau", "std. error"), rows),
            f"Trend: {self.slope:+.4f} a year of gap (std. error {self.slope_std_error:.4f})",
        ]

    def __repr__(self) -> str:
        return f"AgeGapFit({len(self.counts)} groups, slope={self.slope:.3g}, method={self.method!r})"


def fit_age_gap(
    couples: Couples | Source,
    *,
    width: float | None = None,
    method: str | None = None,
    law: Laws = Gompertz,
    level: bool = False,
    copula: Family = copulas.Frank,
    anchor: str = "birth",
) -> AgeGapFit:
    """Estimate Kendall's tau in groups of age gap (x's age less y's) that are `width` years wide.

    `method="tau"` takes the sample tau of the ages at death, which is right only for whole lifetimes, as in
    cemetery records. `method="ml"` fits `law` and `copula` with one parameter a group, which allows for
    late entry and censoring. By default the first is used where the data permits, and the width is the
    least that leaves 25 couples with both deaths in each group.

    >>> groups = life.fit_age_gap(datasets.path("couples.csv"))
    >>> abs(groups.slope) < 2 * groups.slope_std_error
    True
    """
    data = as_couples(couples)
    complete = data.dead_x & data.dead_y
    whole = complete.all() and np.median(np.maximum(data.age_x, data.age_y)) <= _YOUNG
    method = checks.choice("method", method or ("tau" if whole else "ml"), ("tau", "ml"))
    if method == "tau" and not complete.all():
        raise InputError(
            f"{np.count_nonzero(~complete):,} couples have a life still alive, which biases a sample tau; "
            'use method="ml"'
        )
    gaps = data._age_gaps()
    knots = _knots(gaps[complete], width)
    # The model's own rule decides which group a gap is in.
    groups = np.round(TauByAgeGap(knots, np.arange(len(knots)) / len(knots))(gaps) * len(knots)).astype(int)
    if method == "tau":
        taus, covariance = _sample_taus(data, groups, len(knots))
    else:
        dependence = ByGap(
            Form.of(copula, 2), gaps, knots, np.eye(len(knots)), interpolate=False, anchors=knots
        )
        fitted = fit_dependence(data, Settings(law, level, anchor), dependence, "", [])
        for note in fitted.notes:
            warn(note)
        places = [k for k, name in enumerate(fitted.parameters) if name.startswith("tau")]
        taus, covariance = (
            np.array(list(fitted.parameters.values()))[places],
            fitted.covariance[np.ix_(places, places)],
        )

    counts, weights = np.bincount(groups), np.bincount(groups[complete])
    design = np.column_stack([np.ones(len(knots)), np.bincount(groups, gaps) / counts])
    projection = np.linalg.solve(design.T * weights @ design, design.T * weights)
    level, slope = projection @ taus
    return AgeGapFit(
        TauByAgeGap(knots, taus),
        TauByAgeGap(knots, np.clip(level + slope * knots, -0.99, 0.99), interpolate=True),
        checks.frozen(np.sqrt(np.diag(covariance))),
        checks.frozen(counts),
        float(slope),
        float(np.sqrt(projection[1] @ np.nan_to_num(covariance) @ projection[1])),
        method,
    )


def _knots(gaps: Floats, width: float | None) -> Floats:
    """The centres of the run of well-filled groups round the commonest gap."""
    best = np.empty(0)
    for size in _WIDTHS if width is None else [checks.number("width", width, minimum=0.5, maximum=50)]:
        if gaps.size == 0:
            break
        labels = np.floor(gaps / size + 0.5).astype(int)
        counts = np.bincount(labels - labels.min())
        low = high = int(counts.argmax())
        while low > 0 and counts[low] >= _FEWEST and counts[:low].sum() >= _FEWEST:
            low -= 1
        while high + 1 < len(counts) and counts[high] >= _FEWEST and counts[high + 1 :].sum() >= _FEWEST:
            high += 1
        if high - low >= 2 or best.size == 0:
            best = size * (labels.min() + np.arange(low, high + 1.0))
        if high - low >= 2 and counts[low : high + 1].sum() >= 0.8 * gaps.size:
            break
    if best.size < 2:
        raise InputError(
            f"{gaps.size:,} couples have both deaths seen; tau by age gap needs two groups or more, "
            f"with {_FEWEST} such couples in each"
        )
    return best


def _sample_taus(couples: Couples, groups: np.typing.NDArray[np.int_], count: int) -> tuple[Floats, Floats]:
    ages = np.column_stack([couples.age_x + couples.time_x, couples.age_y + couples.time_y])
    taus, variances = np.empty(count), np.empty(count)
    for group in range(count):
        u = copulas.pseudo_obs(ages[groups == group])
        taus[group], variances[group] = copulas.sample_tau(u), measure_influence(u, "tau").var() / len(u)
    return taus, np.diag(variances)
