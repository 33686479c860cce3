"""Maximum likelihood by Newton–Raphson, BFGS or DFP, with one test of convergence for all three."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import ConvergenceError
from deplife._fitting.jets import Jet

OPTIMIZERS = ("newton", "bfgs", "dfp")

Likelihood: TypeAlias = Callable[[Floats, bool], Sequence[Jet]]
"""Jets whose elements sum to the log-likelihood. The flag says whether second derivatives are wanted."""

_TOLERANCE = 1e-8  # the gain that a further Newton step would promise
_FLAT = 1e-4  # a curvature below this, in units of the rough information, counts as none
_OUT_OF_BOUNDS = 1e15


class OutsideModel(Exception):
    """Raised by a likelihood at parameters that it has no value for."""


class Maximum(NamedTuple):
    x: Floats
    loglik: float
    covariance: Floats


class _Loss:
    """The negative log-likelihood at origin + basis @ t, remembering the last point."""

    def __init__(self, likelihood: Likelihood, origin: Floats, basis: Floats, *, curved: bool) -> None:
        self.likelihood, self.origin, self.basis, self.curved = likelihood, origin, basis, curved
        self._key = b""

    def __call__(self, t: Floats) -> tuple[float, Floats, Floats]:
        if t.tobytes() != self._key:
            self._key, self._last = t.tobytes(), self._evaluate(self.origin + self.basis @ t)
        return self._last

    def value(self, t: Floats) -> float:
        return self(t)[0]

    def gradient(self, t: Floats) -> Floats:
        return self(t)[1]

    def _evaluate(self, x: Floats) -> tuple[float, Floats, Floats]:
        total, gradient, hessian = 0.0, np.zeros(len(x)), np.zeros((len(x), len(x)))
        try:
            for jet in self.likelihood(x, self.curved):
                total += float(jet.value.sum())
                jet.accumulate(np.full(len(jet.value), -1.0), gradient, hessian if self.curved else None)
        except OutsideModel:
            total = np.nan
        if not (abs(total) < _OUT_OF_BOUNDS and np.isfinite(gradient.sum() + hessian.sum())):
            return _OUT_OF_BOUNDS, np.zeros(len(x)), np.eye(len(x))
        return -total, gradient @ self.basis, self.basis.T @ hessian @ self.basis if self.curved else hessian


def maximise(
    likelihood: Likelihood, start: Floats, information: Floats, optimizer: str, what: str
) -> Maximum:
    """`information` is a rough, positive definite one: it only makes the search free of units."""
    units = np.linalg.inv(np.linalg.cholesky(information)).T
    exact, t = _Loss(likelihood, start, units, curved=True), np.zeros(len(start))
    with np.errstate(all="ignore"):
        for attempt in range(5 if optimizer == "newton" else 12):
            loss, gradient, hessian = exact(t)
            if loss >= _OUT_OF_BOUNDS:
                break
            curvatures, axes = np.linalg.eigh(hessian)
            root = axes / np.sqrt(np.maximum(np.abs(curvatures), _FLAT))
            if np.sum((gradient @ root) ** 2) < 2 * _TOLERANCE and (attempt > 0 or curvatures[0] > 0):
                return Maximum(start + units @ t, -loss, (units @ root) @ (units @ root).T)
            if optimizer == "newton":
                t = _newton(exact, t)
            else:
                # A restart begins from the curvature found so far.
                basis = root if attempt else np.eye(len(t))
                local = _Loss(likelihood, start + units @ t, units @ basis, curved=False)
                t = t + basis @ (_bfgs if optimizer == "bfgs" else _dfp)(local, np.zeros(len(t)))
    advice = "a simpler model" if optimizer == "newton" else 'optimizer="newton", or a simpler model'
    raise ConvergenceError(f"{what}: the likelihood reached no maximum; try {advice}")


def _newton(loss: _Loss, start: Floats) -> Floats:
    """Newton's steps within SciPy's dogleg trust region, which needs the Hessian made positive definite."""
    from scipy import optimize

    def curvature(t: Floats) -> Floats:
        curvatures, axes = np.linalg.eigh(loss(t)[2])
        positive: Floats = (axes * np.maximum(np.abs(curvatures), _FLAT / 100)) @ axes.T
        return positive

    options: Any = {"gtol": 1e-6, "initial_trust_radius": 2.0, "maxiter": 100}
    found = optimize.minimize(
        loss.value, start, jac=loss.gradient, hess=curvature, method="dogleg", options=options
    )
    return np.asarray(found.x)


def _bfgs(loss: _Loss, start: Floats) -> Floats:
    from scipy import optimize

    options: Any = {"gtol": 1e-6, "maxiter": 500}
    return np.asarray(
        optimize.minimize(loss.value, start, jac=loss.gradient, method="BFGS", options=options).x
    )


def _dfp(loss: _Loss, t: Floats) -> Floats:
    """Davidon, Fletcher and Powell's update, which SciPy lacks, on SciPy's line search."""
    from scipy import optimize

    inverse = np.eye(len(t))
    value, gradient, _ = loss(t)
    for _ in range(500):
        if np.abs(gradient).max() < 1e-6:
            break
        direction = -inverse @ gradient
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            # DFP recovers poorly from loose steps, hence the small c2.
            length = optimize.line_search(
                loss.value, loss.gradient, t, direction, gradient, value, c2=0.1, maxiter=30
            )[0]
        wolfe = length is not None
        if length is None:
            length = next((0.25**k for k in range(20) if loss(t + 0.25**k * direction)[0] < value), None)
        if length is None:
            break
        step, before = length * direction, gradient
        t = t + step
        value, gradient, _ = loss(t)
        change = gradient - before
        if wolfe and step @ change > 0:
            mapped = inverse @ change
            inverse += np.outer(step, step) / (step @ change) - np.outer(mapped, mapped) / (change @ mapped)
    return t
