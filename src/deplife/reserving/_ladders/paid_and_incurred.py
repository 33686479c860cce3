"""Reserves from a paid and an incurred triangle together."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, warn
from deplife._base.result import Section, Summarised, amount, cells_of, note_lines
from deplife._saved import saved
from deplife.reserving._ladders.chain_ladder import ChainLadder, ladder_of
from deplife.reserving._ladders.projection import NO_VARIANCE
from deplife.reserving._ladders.tails import log_line
from deplife.reserving._ladders.ultimates import Ultimates
from deplife.reserving._triangles.triangle import Triangle, require_same_cells

if TYPE_CHECKING:
    import pandas as pd


@saved
@dataclass(frozen=True, eq=False, repr=False)
class MunichProjection(Ultimates):
    """One side of a Munich chain ladder. `slope` is its λ, and `completed` has the projected cells."""

    completed: Floats
    slope: float


@dataclass(frozen=True, eq=False, repr=False)
class MunichChainLadder(Summarised):
    """The projections `paid` and `incurred`, each with `latest`, `ultimates`, `ultimate`, `reserves`,
    `reserve`, `completed`, and its λ as `slope`.

    >>> paid, incurred = reserving.read_triangles(datasets.path("paid_incurred.csv"), by="measure").values()
    >>> munich = reserving.munich_chain_ladder(paid, incurred)
    >>> round(munich.paid.slope, 2), round(munich.incurred.slope, 2)
    (0.81, 0.39)
    """

    paid: MunichProjection
    incurred: MunichProjection
    notes: tuple[str, ...] = ()

    def to_frame(self) -> "pd.DataFrame":
        """The latest and ultimate amounts by origin, with a last row of totals."""
        paid, incurred = self.paid.to_frame(), self.incurred.to_frame()
        frame = paid[["latest"]].rename(columns={"latest": "paid"}).assign(incurred=incurred["latest"])
        return frame.assign(paid_ultimate=paid["ultimate"], incurred_ultimate=incurred["ultimate"])

    def _sections(self) -> list[Section]:
        slopes = f"λ is {self.paid.slope:.3f} for paid and {self.incurred.slope:.3f} for incurred."
        return ["Munich chain ladder", "", cells_of(self.to_frame()), "", slopes, *note_lines(self.notes)]

    def __repr__(self) -> str:
        paid, incurred = amount(self.paid.ultimate), amount(self.incurred.ultimate)
        return f"<MunichChainLadder: ultimates {paid} paid, {incurred} incurred>"


@dataclass(frozen=True, eq=False, repr=False)
class PaidIncurredChain(Ultimates):
    """One ultimate for each origin, from both triangles. `latest` is paid, and `reserves` are unpaid.

    >>> paid, incurred = reserving.read_triangles(datasets.path("paid_incurred.csv"), by="measure").values()
    >>> reserving.paid_incurred_chain(paid, incurred).to_frame().loc["total"].round().tolist()
    [27116.0, 35133.0, 8017.0, 171.0]
    """

    std_errors: Floats
    std_error: float
    notes: tuple[str, ...] = ()

    def to_frame(self) -> "pd.DataFrame":
        """The figures by origin, with a last row of totals."""
        return super().to_frame().assign(std_error=np.append(self.std_errors, self.std_error))

    def _sections(self) -> list[Section]:
        return ["Paid-incurred chain", "", cells_of(self.to_frame()), *note_lines(self.notes)]

    def __repr__(self) -> str:
        return f"<PaidIncurredChain: reserve {amount(self.reserve)}, std_error {amount(self.std_error)}>"


def munich_chain_ladder(
    paid: Triangle, incurred: Triangle, *, last_sigma: float | None = None
) -> MunichChainLadder:
    """Quarg and Mack's (2004) chain ladders, in which each factor leans on the ratio of incurred to paid.

    Args:
        last_sigma: The σ of a step with one link, in both triangles. By default it follows Mack's rule.

    >>> paid, incurred = reserving.read_triangles(datasets.path("paid_incurred.csv"), by="measure").values()
    >>> reserving.munich_chain_ladder(paid, incurred)
    <MunichChainLadder: ultimates 35,119 paid, 35,118 incurred>
    """
    totals = _positive_totals(paid, incurred, "the Munich chain ladder")
    if last_sigma is not None:
        last_sigma = checks.number("last_sigma", last_sigma, minimum=0, maximum=1e50)
    ladders = ladder_of("paid", paid), ladder_of("incurred", incurred)
    sides = [_MunichSide(ladders[k], totals[k], totals[1 - k], last_sigma) for k in (0, 1)]
    full, ages = totals.copy(), paid._ages
    for j in range(paid.shape[1] - 1):
        open_ = (ages <= j) & (ages >= 0)
        now = full[:, open_, j]
        full[:, open_, j + 1] = [side.advance(j, now[k], now[1 - k]) for k, side in enumerate(sides)]
    notes = _settlement_notes(paid, totals)
    if (full <= 0).any():
        k, i, j = np.argwhere(full <= 0)[0]
        notes.append(
            f"the Munich chain ladder projects {amount(full[k, i, j])} {('paid', 'incurred')[k]} at "
            f"{paid._cell(i, j)}, so its corrections are too strong for these triangles"
        )
        warn(notes[-1])
    projections = [
        MunichProjection(
            ladder.triangle,
            ladder.latest,
            checks.frozen(np.nan_to_num(cells[:, -1])),
            checks.frozen(cells),
            side.slope,
        )
        for ladder, cells, side in zip(ladders, full, sides, strict=True)
    ]
    return MunichChainLadder(projections[0], projections[1], tuple(notes))


class _MunichSide:
    """The factors of one triangle, `own`, as they depend on the ratio of the `other` to it."""

    def __init__(self, ladder: ChainLadder, own: Floats, other: Floats, last_sigma: float | None) -> None:
        own, other = own[:, :-1], other[:, :-1]
        self.factors, self.ratios = ladder.factors, np.nansum(other, axis=0) / np.nansum(own, axis=0)
        departures = (other / own - self.ratios) * np.sqrt(own)
        departures[np.abs(other / own - self.ratios) < 1e-12] = 0
        counts = (~np.isnan(own)).sum(axis=0)
        spreads = np.sqrt(np.nansum(departures**2, axis=0) / np.maximum(counts - 1, 1))
        spreads[spreads == 0] = np.inf  # where all origins have one ratio, it corrects nothing
        residuals = ladder.residuals
        lone = (~np.isnan(residuals)).sum(axis=0) < 2
        sigmas = ladder.sigmas if last_sigma is None else np.where(lone, last_sigma, ladder.sigmas)
        if last_sigma is not None and not lone.any():
            warn("last_sigma is not used, as every step has two links or more")
        if np.isnan(sigmas).any():
            raise InputError(f"the Munich chain ladder needs more origins: {NO_VARIANCE}")
        used = ~np.isnan(residuals) & ~lone & (sigmas > 0)
        x, y = (departures / spreads)[used], residuals[used]
        self.slope = float(x @ y / (x @ x)) if x.any() else 0.0
        self.corrections = self.slope * sigmas / spreads

    def advance(self, j: int, own: Floats, other: Floats) -> Floats:
        advanced: Floats = own * self.factors[j] + self.corrections[j] * (other - self.ratios[j] * own)
        return advanced


def paid_incurred_chain(paid: Triangle, incurred: Triangle) -> PaidIncurredChain:
    """Merz and Wüthrich's (2010) model, in which paid and incurred end at one ultimate.

    The log links of both triangles are independent normals, with flat priors on their means. The result is
    the ultimate's posterior mean and its error of prediction.

    >>> paid, incurred = reserving.read_triangles(datasets.path("paid_incurred.csv"), by="measure").values()
    >>> reserving.paid_incurred_chain(paid, incurred)
    <PaidIncurredChain: reserve 8,017, std_error 170.8>
    """
    totals = _positive_totals(paid, incurred, "the paid-incurred chain")
    ages, count = paid._ages, paid.shape[1] - 1
    rows = np.flatnonzero((ages >= 0) & (ages < count))
    logs = np.log(totals)
    # The first payment tells nothing of the reserve, but its variance helps to extend the others.
    paid_moments = np.array(_moments(np.diff(logs[0], axis=1, prepend=0.0)))[:, 1:]
    means, variances, counts = np.hstack([paid_moments, _moments(np.diff(logs[1], axis=1))])
    # Which of the paid links, and then of the incurred ones, each open origin has still to take.
    ahead = (np.arange(count) >= ages[rows, None]).astype(float)
    to_pay, to_close = np.hstack([ahead, 0 * ahead]), np.hstack([ahead, -ahead])
    log_paid, log_incurred = logs[:, rows, ages[rows]]
    gaps, paid_noise, gap_noise = log_incurred - log_paid, to_pay @ variances, to_close**2 @ variances
    means, covariance = _learn(means, variances / counts, to_close, gaps, gap_noise)

    credibility = np.divide(paid_noise, gap_noise, out=np.zeros_like(gaps), where=gap_noise > 0)
    loadings = to_pay - credibility[:, None] * to_close
    spread = loadings @ covariance @ loadings.T + np.diag((1 - credibility) * paid_noise)
    latest = np.where(ages < 0, 0.0, totals[0, np.arange(len(ages)), ages])
    ultimates, errors = latest.copy(), np.zeros(len(ages))
    with np.errstate(over="ignore", invalid="ignore"):
        ultimates[rows] = np.exp(log_paid + credibility * gaps + loadings @ means + spread.diagonal() / 2)
        squares = np.outer(ultimates[rows], ultimates[rows]) * np.expm1(spread)
    if not np.isfinite(squares).all():
        raise InputError("the links scatter so widely that the paid-incurred chain overflows")
    errors[rows] = np.sqrt(np.maximum(squares.diagonal(), 0))
    return PaidIncurredChain(
        paid,
        checks.frozen(latest),
        checks.frozen(ultimates),
        checks.frozen(errors),
        float(np.sqrt(max(squares.sum(), 0))),
        tuple(_settlement_notes(paid, totals)),
    )


def _moments(links: Floats) -> tuple[Floats, Floats, Floats]:
    """Each step's mean, sample variance and count. A lone link's variance is on a line through the logs."""
    counts = (~np.isnan(links)).sum(axis=0)
    if not counts.all():
        raise InputError("the paid-incurred chain needs a link at every step; drop the empty columns")
    means = np.nansum(links, axis=0) / counts
    squares = np.nansum(np.where(np.abs(links - means) < 1e-13, 0, links - means) ** 2, axis=0)
    variances = squares / np.where(counts > 1, counts - 1, np.nan)
    if (counts == 1).any():
        if (counts > 1).sum() < 2:
            raise InputError("the paid-incurred chain needs two steps with two links each, to extend σ from")
        intercept, slope = log_line(variances)
        extended = np.nan_to_num(np.exp(intercept + slope * np.arange(len(counts))))
        variances = np.where(counts > 1, variances, extended)
    return means, variances, counts


def _learn(
    means: Floats, variances: Floats, design: Floats, observed: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Independent normals, after `observed` = design × them + noise. A variance of zero is allowed."""
    seen = noise > 0
    design, scales = design[seen] / np.sqrt(noise[seen, None]), np.sqrt(noise[seen])
    weighted = design * variances
    gain = np.linalg.solve(weighted @ design.T + np.eye(len(design)), weighted).T
    return means + gain @ (observed[seen] / scales - design @ means), np.diag(variances) - gain @ weighted


def _positive_totals(paid: Triangle, incurred: Triangle, method: str) -> Floats:
    pair = {"paid": paid, "incurred": incurred}
    for name, triangle in pair.items():
        if not isinstance(triangle, Triangle):
            raise InputError(f"{name} is a {type(triangle).__name__}; expected one Triangle")
    require_same_cells(pair)
    totals = np.array([paid.cumulative, incurred.cumulative])
    past = np.arange(paid.shape[1]) <= paid._ages[:, None]
    # A history may begin late, if it does so in both.
    begun = np.logical_or.accumulate(~np.isnan(paid.values) | ~np.isnan(incurred.values), axis=1)
    if len(bad := np.argwhere(past & begun & ~(totals > 0))):
        k, i, j = bad[0]
        found = "unknown" if np.isnan(totals[k, i, j]) else f"{totals[k, i, j]:,.10g}"
        raise InputError(
            f"{list(pair)[k]}: the cumulative amount at {paid._cell(i, j)} is {found}; "
            f"{method} needs positive amounts"
        )
    if (empty := np.isnan(totals[0]).all(axis=0)).any():
        raise InputError(f"no origin has an amount at development {np.argmax(empty)}; {method} needs one")
    if np.nansum(totals[0]) > 1.05 * np.nansum(totals[1]):
        warn("the paid amounts are above the incurred ones; if the two are exchanged, give paid first")
    return totals


def _settlement_notes(paid: Triangle, totals: Floats) -> list[str]:
    outstanding = float(np.nansum(totals[1, :, -1] - totals[0, :, -1]))
    if abs(outstanding) <= 1e-9 * np.nansum(totals[0, :, -1]):
        return []
    return [
        f"incurred less paid is still {amount(outstanding)} at development {paid.shape[1] - 1}, "
        "and nothing is projected beyond it"
    ]
