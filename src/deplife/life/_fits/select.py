"""Ranking models of two lives, among likelihoods of the same observations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import ConvergenceError, InputError, suggestion
from deplife._base.result import Cells, Section, Summarised
from deplife._files.reading.table import Source
from deplife.copulas import NAMES, Family, Form, names, refit_notes
from deplife.life._couples.age_gap import TauByAgeGap
from deplife.life._fits.copula import CURVES, checked_anchor, fit_form
from deplife.life._fits.data import Couples, as_couples
from deplife.life._fits.laws import Laws, margins
from deplife.life._fits.markov import checked_periods, fit_states
from deplife.life._fits.result import LifeFit, Settings, Shock
from deplife.life._mortality.laws import Gompertz

if TYPE_CHECKING:
    import pandas as pd

_ASYMMETRIC = [f"{side}{name}" for name in ("clayton", "gumbel", "joe") for side in ("", "survival-")]
_MARKOV = {
    "markov": "four-state Markov",
    "wolthuis": "four-state Markov, one alpha",
    "six-state": "six-state Markov",
}
_USUAL = ["independence", "frank", *_ASYMMETRIC, "gaussian", "markov", "six-state"]


@dataclass(frozen=True, eq=False, repr=False)
class LifeSelection(Summarised):
    """Fits from best to worst by AIC.

    `apart` holds fits whose likelihood is of other observations, so that their AIC says nothing against
    these. `skipped` says why each remaining candidate has no fit.

    >>> selection = life.select(datasets.path("couples.csv"), models=["independence", "frank"])
    >>> selection.to_frame().model.tolist()
    ['Gompertz, Frank', 'Gompertz, Independence']
    """

    fits: tuple[LifeFit, ...]
    apart: tuple[LifeFit, ...]
    skipped: dict[str, str]

    @property
    def best(self) -> LifeFit:
        """The fit with the lowest AIC."""
        return self.fits[0]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each of `fits`. `behind` is how far its AIC is above the best."""
        import pandas as pd

        rows = [(f.name, len(f.parameters), f.loglik, f.aic, f.aic - self.best.aic) for f in self.fits]
        return pd.DataFrame(rows, columns=["model", "parameters", "loglik", "aic", "behind"])

    def _sections(self) -> list[Section]:
        rows = [
            (f.name, f"{f.loglik:.2f}", f"{f.aic:.2f}", f"{f.aic - self.best.aic:.2f}") for f in self.fits
        ]
        return [Cells(("model", "log-likelihood", "AIC", "behind"), rows), *self._remarks()]

    def _remarks(self) -> list[str]:
        apart: dict[str, list[str]] = {}
        for fit in self.apart:
            own = [term for term in fit._terms if term not in self.best._terms]
            reason = f"each {own[0]}" if own else f"each of those above {self.best._terms[-1]}"
            apart.setdefault(reason, []).append(fit.name)
        return [
            *(f"Not comparable, as {reason}: {'; '.join(own)}." for reason, own in apart.items()),
            *(f"Not ranked: {name}, as {reason}." for name, reason in self.skipped.items()),
        ]

    def __repr__(self) -> str:
        return f"LifeSelection(best={self.best.name!r}, {len(self.fits)} fits)"


def _difference(fit: LifeFit, other: LifeFit) -> str | None:
    """Why two likelihoods cannot be compared, if they cannot."""
    columns = zip(fit.couples._columns().values(), other.couples._columns().values(), strict=False)
    if fit.couples is not other.couples and not all(np.array_equal(*pair) for pair in columns):
        return f"{fit.name} and {other.name} were fitted to different couples"
    for one, two in ((fit, other), (other, fit)):
        for term in one._terms:
            if term not in two._terms:
                return f"{one.name} {term}, unlike {two.name}"
    return None


def rank(fits: Iterable[LifeFit]) -> LifeSelection:
    """Order fits by AIC. Fits whose likelihoods are not of the same observations are refused.

    >>> couples = life.read_couples(datasets.path("couples.csv"))
    >>> life.rank([life.fit_markov(couples), life.fit(couples)]).best.name
    'Gompertz, Frank'
    """
    listed = list(fits)
    if not listed or not all(isinstance(fit, LifeFit) for fit in listed):
        raise InputError("fits must hold one or more results of life.fit or life.fit_markov")
    for fit in listed[1:]:
        if reason := _difference(fit, listed[0]):
            raise InputError(f"the likelihoods are not comparable: {reason}")
    return LifeSelection(tuple(sorted(listed, key=lambda fit: fit.aic)), (), {})


def select(
    couples: Couples | Source,
    *,
    models: Iterable[Family] | None = None,
    law: Laws = Gompertz,
    level: bool = False,
    anchor: str = "birth",
    age_gap: str | TauByAgeGap | None = None,
    bereavement_years: float | tuple[float, float] = 1.0,
    shock_window: float | None = None,
    progress: Progress | None = None,
) -> LifeSelection:
    """Fit several models of dependence, and rank those that can be compared with the first copula's fit.

    `models` holds copula families, or their names, or "markov", "wolthuis" (one α) and "six-state". By
    default it is independence, Frank, Gaussian, Clayton, Gumbel, Joe, the last three's survival forms,
    "markov" and "six-state". The other arguments are those of `fit` and `fit_markov`.

    >>> life.select(datasets.path("couples.csv"), models=["frank", "survival-gumbel", "markov"]).best.name
    'Gompertz, Frank'
    """
    data = as_couples(couples)
    # What is wrong for every candidate is an error, not a reason to skip each one.
    margins(law, Shock(data, shock_window, strikes_survivors=True).rest, level)
    settings = Settings(law, level, checked_anchor(anchor, data), shock_window)
    if age_gap is not None and not isinstance(age_gap, TauByAgeGap):
        checks.choice("age_gap", age_gap, CURVES)
    checked_periods(bereavement_years)

    candidates: dict[str, Callable[[], LifeFit]] = {}
    for model in _USUAL if models is None else [models] if isinstance(models, str | type) else models:
        if isinstance(model, str) and (name := model.strip().lower()) in _MARKOV:
            years = bereavement_years if name == "six-state" else None
            candidates[_MARKOV[name]] = partial(fit_states, data, settings, years, name == "wolthuis")
        else:
            form = _form(model)
            by_gap = age_gap if form.names else None
            notes = refit_notes(model)
            candidates[repr(form.held) if form.held else form.label] = partial(
                fit_form, data, settings, form, by_gap, notes
            )
    if not candidates:
        raise InputError("models is empty; expected at least one")

    fits, failures = [], dict[str, Exception]()
    for done, (name, candidate) in enumerate(candidates.items(), 1):
        try:
            fits.append(candidate())
        except (ConvergenceError, InputError) as error:
            failures[name] = error
        if progress is not None:
            progress(done, len(candidates))
    if not fits:
        raise next(iter(failures.values()))
    leader = next((fit for fit in fits if fit._tau_by_age_gap is not None), None)
    leader = leader or next((fit for fit in fits if fit._copula_model is not None), fits[0])
    ranked = rank(fit for fit in fits if _difference(fit, leader) is None).fits
    apart = tuple(fit for fit in fits if fit not in ranked)
    return LifeSelection(ranked, apart, {name: str(error) for name, error in failures.items()})


def _form(model: Family) -> Form:
    if isinstance(model, str):
        try:
            names.parse(model)
        except InputError:
            raise InputError(f"model is {model!r}; {suggestion(model, [*NAMES, *_MARKOV])}") from None
    return Form.of(model, 2)
