"""Fitting a family to claims or to counts, and ranking several."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.errors import ConvergenceError, InputError, warn
from deplife._base.quantities import query_placeholder
from deplife._base.result import Cells, Section, Summarised, amount, note_lines
from deplife._fitting.fitted import Fitted, named_values
from deplife.distributions._base import Distribution
from deplife.distributions._families.amounts import Exponential, Gamma, Lognormal, Normal, Uniform
from deplife.distributions._families.counts import Binomial, Geometric, NegativeBinomial, Poisson
from deplife.distributions._families.power_tails import GeneralizedPareto, Lomax, Pareto
from deplife.distributions._fits import estimates, models
from deplife.distributions._fits.sample import ClaimSample

if TYPE_CHECKING:
    import pandas as pd


class _Family(NamedTuple):
    name: str
    kind: Any
    recipe: estimates.Recipe | None = None
    takes: str = "positive"  # or "nonnegative", "any", "counts"


_FAMILIES = {
    family.name: family
    for family in (
        _Family("lognormal", Lognormal, models.lognormal),
        _Family("gamma", Gamma, models.gamma),
        _Family("weibull", None, models.weibull),
        _Family("exponential", Exponential, models.exponential, "nonnegative"),
        _Family("lomax", Lomax, models.lomax, "nonnegative"),
        _Family("pareto", Pareto, models.pareto),
        _Family("generalized_pareto", GeneralizedPareto, models.generalized_pareto, "nonnegative"),
        _Family("normal", Normal, models.normal, "any"),
        _Family("uniform", Uniform, takes="any"),
        _Family("poisson", Poisson, takes="counts"),
        _Family("negative_binomial", NegativeBinomial, takes="counts"),
        _Family("geometric", Geometric, takes="counts"),
        _Family("binomial", Binomial, takes="counts"),
    )
}
USUAL_AMOUNTS = ("lognormal", "gamma", "weibull", "exponential", "lomax", "pareto", "generalized_pareto")
NO_MEAN = "the fitted tail is so heavy that the mean is infinite"
_USUAL_COUNTS = ("poisson", "negative_binomial", "geometric")


def _family(given: Any) -> _Family:
    for family in _FAMILIES.values():
        if given is family.kind is not None:
            return family
    from scipy import stats

    if isinstance(given, stats.rv_continuous):
        own = _Family(
            f"scipy.{given.name}", given, models.from_scipy(given), "positive" if given.a >= 0 else "any"
        )
        return _FAMILIES["weibull"] if given.name == "weibull_min" else own
    if not isinstance(given, str):
        raise InputError(
            f"family is {given!r:.60}; expected a class such as Lognormal, without parameters, its name, "
            "or a continuous SciPy family such as scipy.stats.burr12"
        )
    if given.startswith("scipy."):
        known = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
        return _family(known[checks.choice("family", given.rpartition(".")[2], known)])
    plain = "".join(filter(str.isalpha, given.lower())).replace("lised", "lized")
    spellings = {name.replace("_", ""): name for name in _FAMILIES} | {"gpd": "generalized_pareto"}
    return _FAMILIES[checks.choice("family", spellings.get(plain, given), _FAMILIES)]


@dataclass(frozen=True, eq=False, repr=False)
class DistributionFit(Fitted):
    """A fitted `distribution`: of the claims above the lowest truncation, or of one unit of exposure's count.

    >>> fitted = d.fit(d.Exponential, [20, 50, 80, 250], censored=[False, False, False, True])
    >>> round(fitted.distribution.mean(), 2), round(fitted.std_errors["rate"], 5), round(fitted.aic, 2)
    (133.33, 0.00433, 37.36)
    """

    name: str
    distribution: Distribution
    parameters: dict[str, float]
    covariance: Floats
    loglik: float
    n: int
    notes: tuple[str, ...]
    _sample: ClaimSample = field(kw_only=True)

    def __repr__(self) -> str:
        return f"DistributionFit({self.distribution!r}, loglik={self.loglik:.3f}, n={self.n})"

    def _sections(self) -> list[Section]:
        loss, censored = self.distribution, int(self._sample.censored.sum())
        title = f"{self.name}, fitted to {self.n:,} values" + (
            f", {censored:,} of them censored" * bool(censored)
        )
        figures = f"mean {amount(loss.mean())}, standard deviation {amount(loss.std())}"
        return self._fit_sections(title, repr(loss), f"{figures}, 99.5% quantile {amount(loss.ppf(0.995))}")


@dataclass(frozen=True, eq=False, repr=False)
class DistributionSelection(Summarised):
    """Fits from best to worst. `skipped` says why each of the other candidates has none.

    >>> ranking = d.select([166, 170, 181, 153, 163, 207, 238, 226, 210, 235, 218], criterion="bic")
    >>> [fitted.name for fitted in ranking.fits]
    ['negative_binomial', 'poisson', 'geometric']
    """

    fits: tuple[DistributionFit, ...]
    criterion: str
    skipped: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def best(self) -> DistributionFit:
        """The fit with the lowest criterion."""
        return self.fits[0]

    def __repr__(self) -> str:
        return f"DistributionSelection(best={self.best.name}, {len(self.fits)} fits by {self.criterion})"

    def _rows(self) -> list[tuple[str, str, float, float, float, float]]:
        least = getattr(self.best, self.criterion)
        return [
            (f.name, named_values(f.parameters), f.loglik, f.aic, f.bic, getattr(f, self.criterion) - least)
            for f in self.fits
        ]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each fit. `behind` is how far its criterion is above the best."""
        import pandas as pd

        return pd.DataFrame(
            self._rows(), columns=["distribution", "parameters", "loglik", "aic", "bic", "behind"]
        )

    def _sections(self) -> list[Section]:
        rows = [(*row[:2], *(f"{x:.2f}" for x in row[2:])) for row in self._rows()]
        table = Cells(("distribution", "parameters", "log-likelihood", "AIC", "BIC", "behind"), rows)
        skipped = [f"Not ranked: {name}, as {reason}." for name, reason in self.skipped.items()]
        return [f"Ranking by {self.criterion.upper()}", table, *skipped, *note_lines(self.notes)]


def _check_counts(family: _Family, sample: ClaimSample, tail_from: float | None) -> None:
    n = sample.values
    if tail_from is not None:
        raise InputError(f"tail_from goes with amounts, and {family.name} is for counts")
    checks.require("data", n, (n >= 0) & (n % 1 == 0), f"a whole number of at least 0, for {family.name}")
    checks.require(
        "data", n, n > sample.truncation, "a count above its truncation, which is 0 if no 0 is seen"
    )
    if family.kind is Binomial:
        if sample.exposure is None:
            raise InputError("a binomial fit needs the number of trials behind each count, as exposure=")
        trials = sample.exposure
        checks.require(
            "exposure",
            trials,
            (trials >= n) & (trials % 1 == 0),
            "a whole number of trials, at least the count",
        )


def _check_amounts(family: _Family, sample: ClaimSample) -> None:
    x, remedy = sample.values, "; leave out nil claims and recoveries, or give them a part in a Mixture"
    if sample.exposure is not None:
        raise InputError(f"exposure goes with counts, and {family.name} is for amounts")
    if family.takes == "positive":
        checks.require("data", x, x > 0, f"an amount above 0, for {family.name}{remedy}")
    elif family.takes == "nonnegative" and not (
        family.kind is GeneralizedPareto and sample.floor > -math.inf
    ):
        checks.require("data", x, x >= 0, f"an amount of at least 0, for {family.name}{remedy}")


def _warn_if_capped(sample: ClaimSample) -> None:
    exact = sample.values[~sample.censored]
    top = exact.max()
    if (ties := np.count_nonzero(exact == top)) >= 5:
        sizes, counts = np.unique(exact, return_counts=True)
        if sizes.size > 20 and ties > 3 * counts[-6:-1].max():
            warn(f"{ties:,} claims equal the largest, {top:,.15g}. If that is a limit, mark them as censored")


def _estimate(
    family: _Family, sample: ClaimSample, tail_from: float | None, tail: estimates.Estimate | None
) -> estimates.Estimate:
    if family.takes == "counts":
        _check_counts(family, sample, tail_from)
        return estimates.counts(family.kind, sample)
    _check_amounts(family, sample)
    if tail_from is None or tail is None:
        return estimates.amounts(family.recipe, sample) if family.recipe else estimates.uniform(sample)
    if family.recipe is None:
        raise InputError(f"{family.name} cannot be the body under tail_from")
    return estimates.spliced(family.recipe, sample, tail_from, tail)


def _fitted(
    family: _Family, sample: ClaimSample, tail_from: float | None, tail: estimates.Estimate | None
) -> DistributionFit:
    with np.errstate(all="ignore"):
        found = _estimate(family, sample, tail_from, tail)
    errors = zip(found.parameters, np.diag(found.covariance), strict=True)
    notes = [f"{name} is a claim itself, and has no standard error" for name, x in errors if math.isnan(x)]
    if math.isinf(found.distribution.mean()):
        notes.append(NO_MEAN)
    name = family.name + (" with a generalized Pareto tail" if tail else "")
    found = found._replace(covariance=checks.frozen(found.covariance))
    return DistributionFit(name, *found, len(sample), tuple(notes), _sample=sample)


def _tail(families: list[_Family], sample: ClaimSample, tail_from: float | None) -> estimates.Estimate | None:
    if families[0].takes == "counts":
        return None
    _warn_if_capped(sample)
    with np.errstate(all="ignore"):
        return None if tail_from is None else estimates.tail_of(sample, checks.number("tail_from", tail_from))


def fit(
    family: Any,
    data: ArrayLike,
    *,
    truncation: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    tail_from: float | None = None,
) -> DistributionFit:
    """Fit a family of amounts or of counts by maximum likelihood.

    Args:
        family: A class such as `Lognormal`, its name, "weibull", or a continuous family of SciPy's.
        truncation: The size under which a claim would not have been seen: one for all, or one each.
        censored: Whether each claim is known only to be larger than its value.
        exposure: For counts, what multiplies the mean of each; for a binomial, its number of trials.
        tail_from: Fit the family up to here, and a generalised Pareto above. The result is `Spliced`.

    >>> claims = d.Lomax(3, 200).rvs(5000, rng=1)
    >>> fitted = d.fit(d.Lomax, claims[claims > 20], truncation=20)
    >>> abs(fitted.parameters["shape"] - 3) < 2 * fitted.std_errors["shape"], fitted.distribution.cdf(20)
    (True, 0.0)
    """
    chosen, sample = _family(family), ClaimSample.of(data, truncation, censored, exposure)
    query_placeholder("data", sample.values)
    tail = _tail([chosen], sample, tail_from)
    try:
        return _fitted(chosen, sample, tail_from, tail)
    except ConvergenceError as error:
        raise ConvergenceError(f"{chosen.name} does not suit these data, as {error}") from None


def _usual(sample: ClaimSample, tail_from: float | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The families to try, and a note on the choice."""
    x = sample.values
    if sample.exposure is not None:
        return _USUAL_COUNTS, ()
    if tail_from is None and x.min() >= 0 and not (x % 1).any() and not sample.censored.any():
        yearly = x.size <= 200 and x.std() < 0.5 * x.mean()
        if (x > sample.truncation).all() and (x.max() <= (1000 if x.min() == 0 else 100) or yearly):
            return _USUAL_COUNTS, ("these whole numbers are taken as counts; for amounts, give families=",)
    return (*USUAL_AMOUNTS, "normal"), ()


def select(
    data: ArrayLike,
    *,
    families: Any = None,
    criterion: str = "aic",
    truncation: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    tail_from: float | None = None,
    progress: Progress | None = None,
) -> DistributionSelection:
    """`fit` several families, and rank them by `"aic"` or `"bic"`.

    By default they are the usual families of amounts; or of counts, if the data are small whole numbers, or
    few and alike, or have an `exposure`.

    >>> d.select(d.Lognormal(7, 1).rvs(2000, rng=1)).best.name
    'lognormal'
    """
    checks.choice("criterion", criterion, ("aic", "bic"))
    sample = ClaimSample.of(data, truncation, censored, exposure)
    query_placeholder("data", sample.values)
    given, notes = _usual(sample, tail_from) if families is None else (families, ())
    found = ranked(sample, given, criterion, tail_from, progress, usual=families is None)
    return replace(found, notes=notes)


def ranked(
    sample: ClaimSample,
    given: Any,
    criterion: str,
    tail_from: float | None,
    progress: Progress | None,
    *,
    usual: bool = False,
) -> DistributionSelection:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    chosen = list({family.name: family for family in map(_family, given if several else [given])}.values())
    if len({family.takes == "counts" for family in chosen}) != 1:
        raise InputError("families must be one or more, and all of counts or all of amounts, to be compared")
    tail, fits, errors = _tail(chosen, sample, tail_from), {}, {}
    for done, family in enumerate(chosen, 1):
        try:
            if usual and family.kind is GeneralizedPareto and "lomax" in fits:
                raise InputError("it is the same as the Lomax here")
            fits[family.name] = _fitted(family, sample, tail_from, tail)
        except (ConvergenceError, InputError) as error:
            errors[family.name] = error
        if progress is not None:
            progress(done, len(chosen))
    if not fits:
        raise next(iter(errors.values()))
    if unsuited := [str(error) for error in errors.values() if str(error).startswith("data[")]:
        warn(f"{len(unsuited)} of the families are not ranked, as {unsuited[0]}")
    in_order = tuple(sorted(fits.values(), key=lambda fitted: getattr(fitted, criterion)))
    return DistributionSelection(in_order, criterion, {name: str(error) for name, error in errors.items()})
