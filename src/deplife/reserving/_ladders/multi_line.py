"""The chain ladder of several lines whose links are correlated (Zhang 2010)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError
from deplife._base.lazy import pd
from deplife._base.result import Section, Summarised, amount, cells_of, note_lines
from deplife.reserving._ladders.chain_ladder import ChainLadder, ladder_of
from deplife.reserving._ladders.projection import NO_VARIANCE, totals_of
from deplife.reserving._triangles.triangle import Triangle, named_lines, require_same_cells

MAX_LINES = 50
_SINGULAR = 1e-9  # the least eigenvalue of the residuals' correlation matrix


@dataclass(frozen=True, eq=False, repr=False)
class MultiChainLadder(Summarised):
    """Lines reserved together. Plural names are by line, and singular ones are totals.

    Attributes:
        factors: By line and step.
        latest: By line and origin; so are `ultimates`.
        covariance: The matrix of the lines' errors of prediction.
        separate: Each line's own chain ladder, by name.
        notes: What had to be assumed.

    >>> together = reserving.multi_chain_ladder(reserving.read_triangles(datasets.path("turkish_motor.csv")))
    >>> together.names, round(together.correlation[0, 1].item(), 2)
    (('liability', 'own_damage'), 0.18)
    """

    names: tuple[str, ...]
    factors: Floats
    latest: Floats
    ultimates: Floats
    covariance: Floats
    separate: Mapping[str, ChainLadder]
    notes: tuple[str, ...]

    @property
    def reserves(self) -> Floats:
        reserves: Floats = (self.ultimates - self.latest).sum(axis=1)
        return reserves

    @property
    def reserve(self) -> float:
        return float(self.reserves.sum())

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def std_error(self) -> float:
        """The error of prediction of all the lines' total."""
        return float(np.sqrt(max(self.covariance.sum(), 0.0)))

    @property
    def correlation(self) -> Floats:
        """Between the lines' errors; 0 for a line that has none."""
        scales = np.outer(self.std_errors, self.std_errors)
        correlation: Floats = np.divide(self.covariance, scales, out=np.eye(len(scales)), where=scales > 0)
        return np.clip(correlation, -1, 1)

    def to_frame(self) -> "pd.DataFrame":
        """The figures by line and in total, beside those of separate and independent chain ladders."""
        reserves, errors = np.array([(one.reserve, one.std_error) for one in self.separate.values()]).T
        columns = {
            "reserve": [*self.reserves, self.reserve],
            "std_error": [*self.std_errors, self.std_error],
            "separate_reserve": [*reserves, reserves.sum()],
            "separate_std_error": [*errors, np.hypot.reduce(errors)],
        }
        return pd.DataFrame(columns, index=pd.Index([*self.names, "total"], name="line"))

    def _sections(self) -> list[Section]:
        return ["Multi-line chain ladder", "", cells_of(self.to_frame()), *note_lines(self.notes)]

    def __repr__(self) -> str:
        return f"<MultiChainLadder: reserve {amount(self.reserve)}, std_error {amount(self.std_error)}>"


class _Step(NamedTuple):
    factors: Floats
    noise: Floats  # Σ, the covariance of the next amounts over √C √C′
    uncertainty: Floats  # V, the covariance of the factors


def multi_chain_ladder(lines: Mapping[str, Triangle] | Iterable[Triangle]) -> MultiChainLadder:
    """Reserve lines of one shape together, with an error that allows for the correlation of their links.

    Each step is one pass of generalised least squares. Where its links are too few to tell the correlations,
    or start from an amount that is not positive, it is fitted line by line, and `notes` says so.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> round(reserving.multi_chain_ladder(lines).std_error / 1e6)
    399
    """
    lines = named_lines(lines)
    if len(lines) > MAX_LINES:
        raise InputError(f"there are {len(lines):,} lines; a multi-line chain ladder takes up to {MAX_LINES}")
    require_same_cells(lines)
    separate = {name: ladder_of(name, triangle) for name, triangle in lines.items()}
    for name, ladder in separate.items():
        if np.isnan(ladder._errors).any():
            raise InputError(f"{name}: {NO_VARIANCE}")
    ladders = list(separate.values())
    steps, apart = _fit_steps(ladders)
    latest = np.array([ladder.latest for ladder in ladders])
    ultimates, covariance = _project(latest, ladders[0].triangle._ages, steps)
    notes = [f"{name}: {note}" for name, ladder in separate.items() for note in ladder.notes]
    if apart and len(lines) > 1:
        notes.append(
            "these steps are singular, and are fitted line by line as if uncorrelated: "
            + ", ".join(map(str, apart))
        )
    factors = np.array([step.factors for step in steps]).reshape(-1, len(lines)).T
    factors, latest, ultimates, covariance = map(checks.frozen, (factors, latest, ultimates, covariance))
    return MultiChainLadder(tuple(lines), factors, latest, ultimates, covariance, separate, tuple(notes))


def _fit_steps(ladders: list[ChainLadder]) -> tuple[list[_Step], list[int]]:
    """Every step, and the numbers of those that were fitted line by line."""
    totals = np.stack([totals_of(ladder.triangle) for ladder in ladders], axis=2)
    own = np.array([(one.factors, one.sigmas, one._links.factor_errors(one.sigmas)) for one in ladders])
    steps: list[_Step] = []
    apart = []
    for j, (factors, sigmas, errors) in enumerate(own.T):
        pairs = totals[:, j : j + 2]
        linked = ~np.isnan(pairs.sum(axis=1))
        rows = linked.all(axis=1) & (pairs != 0).any(axis=(1, 2))
        before, after = pairs[rows, 0], pairs[rows, 1]
        step = None
        if len(before) and (before > 0).all() and (linked == linked[:, :1]).all():
            step = _together(before, after) if len(before) > 1 else _lone(before[0], factors, steps)
        if step is None:
            apart.append(j)
        steps.append(step or _Step(factors, np.diag(sigmas**2), np.diag(errors**2)))
    return steps, apart


def _together(before: Floats, after: Floats) -> _Step | None:
    """Regress C′/√C on √C, for links by lines."""
    x = np.sqrt(before)
    y = after / x

    def covariance(factors: Floats) -> Floats:
        residuals = y - x * factors
        return residuals.T @ residuals / (len(x) - 1)

    first = covariance(after.sum(axis=0) / before.sum(axis=0))
    scales = np.sqrt(first.diagonal())
    if (scales <= 1e-13 * np.abs(y).max(axis=0)).any():
        return None
    # In units of each line's own σ, so that lines of very different size are no harder.
    correlation = first / np.outer(scales, scales)
    if np.linalg.eigvalsh(correlation)[0] < _SINGULAR:
        return None
    precision, u, v = np.linalg.inv(correlation), x / scales, y / scales
    uncertainty = np.linalg.inv(precision * (u.T @ u)).astype(np.float64)
    factors = uncertainty @ (precision * (u.T @ v)).sum(axis=1)
    return _Step(factors, covariance(factors), uncertainty)


def _lone(before: Floats, factors: Floats, earlier: list[_Step]) -> _Step | None:
    """Mack's rule on each entry of |Σ|."""
    if len(earlier) < 2:
        return None
    a, b = (np.abs(step.noise) for step in earlier[-2:])
    noise = np.divide(b**2, a, out=a.copy(), where=b < a)
    return _Step(factors, noise, np.diag(noise.diagonal() / before))


def _project(latest: Floats, ages: Indices, steps: list[_Step]) -> tuple[Floats, Floats]:
    amounts, errors = latest.copy(), np.zeros((len(latest), len(latest)))
    for j, (factors, noise, uncertainty) in enumerate(steps):
        open_ = (ages <= j) & (amounts != 0).any(axis=0)
        if open_.any():
            roots, sums = np.sqrt(np.maximum(amounts[:, open_], 0)), amounts[:, open_].sum(axis=1)
            added = np.nan_to_num(noise) * (roots @ roots.T) + np.nan_to_num(uncertainty) * np.outer(
                sums, sums
            )
            errors = np.outer(factors, factors) * errors + added
            amounts[:, open_] *= factors[:, None]
    return amounts, errors
