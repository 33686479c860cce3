"""Models of mortality by age and year, in which a few indices move with the years."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError
from deplife._base.lazy import special
from deplife._saved import saved

_ROUNDS = 5_000
_CLOSE = 1e-10  # in the logarithm of a rate


@dataclass(frozen=True, eq=False)
class Surface(ABC):
    """One sex's fit: a predictor, `level + loadings @ indices`, with a row for each age."""

    level: Floats
    loadings: Floats
    indices: Floats
    loglik: float

    label: ClassVar[str]
    index_names: ClassVar[tuple[str, ...]]

    @classmethod
    @abstractmethod
    def fit(cls, ages: Floats, deaths: Floats, exposure: Floats) -> Self: ...

    @staticmethod
    @abstractmethod
    def log_force(predictor: Floats) -> Floats:
        """The logarithm of −log(1 − q)."""

    @property
    def by_age(self) -> dict[str, Floats]:
        """The parameters that were estimated for each age."""
        return {}

    def predictor(self, indices: Floats) -> Floats:
        return self.level[:, None] + self.loadings @ indices

    def force(self, indices: Floats) -> Floats:
        return np.exp(self.log_force(self.predictor(indices)))


@saved
class LeeCarter(Surface):
    """Poisson deaths, with log m = a + b k, where the b sum to 1 and the k to 0."""

    label, index_names = "Lee–Carter", ("k",)

    @classmethod
    def fit(cls, ages: Floats, deaths: Floats, exposure: Floats) -> Self:
        """A Newton step in every k, then one in every age's a and b, until nothing moves."""
        totals = deaths.sum(axis=1)
        a, b = np.log(totals / exposure.sum(axis=1)), np.full(len(ages), len(ages) ** -0.5)
        k = np.zeros(deaths.shape[1])
        expected = exposure * np.exp(a)[:, None]
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                by_year = np.clip(b @ (deaths - expected) / (b**2 @ expected), -2, 2)
                k = k + by_year
                expected = exposure * np.exp(a[:, None] + b[:, None] * k)
                by_a, by_b = _line_steps(k, deaths - expected, expected)
                a, b = a + by_a, b + by_b
                size, centre = np.linalg.norm(b), k.mean()
                a, b, k = a + b * centre, b / size, (k - centre) * size
                expected = exposure * np.exp(a[:, None] + b[:, None] * k)
                moved = np.abs(by_year).max() + np.abs(by_b).max() * np.abs(k).max()
                if not moved > _CLOSE:
                    break
        if not moved <= _CLOSE or abs(b.sum()) < 1e-6:
            raise ConvergenceError(
                "the Lee–Carter fit did not converge: the ages share no movement over the years, or have too "
                'few deaths to show one. Try fewer ages, or model="cbd"'
            )
        terms = special.xlogy(deaths, expected) - expected - special.gammaln(deaths + 1)
        return cls(a, (b / b.sum())[:, None], (k * b.sum())[None], float(terms.sum()))

    @staticmethod
    def log_force(predictor: Floats) -> Floats:
        return predictor

    @property
    def by_age(self) -> dict[str, Floats]:
        return {"a": self.level, "b": self.loadings[:, 0]}


@saved
class CairnsBlakeDowd(Surface):
    """Binomial deaths among exposure + deaths / 2, with logit q = k1 + k2 (age − mean age)."""

    label, index_names = "Cairns–Blake–Dowd", ("k1", "k2")

    @classmethod
    def fit(cls, ages: Floats, deaths: Floats, exposure: Floats) -> Self:
        """A logistic regression in each year, all by Newton's method at once."""
        offsets, died, lives = ages - ages.mean(), deaths.T, (exposure + deaths / 2).T
        k1, k2 = special.logit(died.sum(axis=1) / lives.sum(axis=1)), np.zeros(len(died))
        with np.errstate(all="ignore"):
            for _ in range(200):
                q = special.expit(k1[:, None] + k2[:, None] * offsets)
                by_k1, by_k2 = _line_steps(offsets, died - lives * q, lives * q * (1 - q))
                k1, k2 = k1 + by_k1, k2 + by_k2
                moved = np.max(np.abs(by_k1) + np.abs(by_k2) * offsets[-1])
                if not moved > _CLOSE:
                    break
        if not moved <= _CLOSE:
            raise ConvergenceError(
                "the Cairns–Blake–Dowd fit did not converge: a year has deaths at too few ages for a slope"
            )
        n, d = np.round(lives), np.round(died)
        ways = special.gammaln(n + 1) - special.gammaln(d + 1) - special.gammaln(n - d + 1)
        loglik = float(np.sum(special.xlogy(died, q) + (lives - died) * np.log1p(-q) + ways))
        loadings = np.column_stack([np.ones(len(ages)), offsets])
        return cls(np.zeros(len(ages)), loadings, np.stack([k1, k2]), loglik)

    @staticmethod
    def log_force(predictor: Floats) -> Floats:
        # Below −37 the force is the odds, to the last digit.
        return np.where(predictor < -37, predictor, np.log(np.logaddexp(0, np.maximum(predictor, -37))))


def _line_steps(x: Floats, residuals: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Newton's step in each row's intercept and slope on `x`, shortened to move no predictor by over 1."""
    total, first, second = weights.sum(axis=1), weights @ x, weights @ x**2
    by_intercept, by_slope = residuals.sum(axis=1), residuals @ x
    slope = (total * by_slope - first * by_intercept) / (total * second - first**2)
    intercept = (by_intercept - first * slope) / total
    reach = np.maximum(np.abs(intercept) + np.abs(slope) * np.abs(x).max(), 1)
    return intercept / reach, slope / reach


MODELS: dict[str, type[Surface]] = {"lee-carter": LeeCarter, "cbd": CairnsBlakeDowd}
