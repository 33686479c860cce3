"""How a copula's parameter is shared out among the couples: one for all, or by age gap."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._fitting.maximise import Unknown
from deplife.copulas import Comonotonic, Copula, Countermonotonic, Form, names
from deplife.life._couples.age_gap import TauByAgeGap
from deplife.life._fits.laws import limit_notes

_LARGEST_TAU = 0.95
_FIRST_TAU = 0.15
_GAP_STEPS = 10  # couples share a theta where their gaps agree to a tenth of a year


class Dependence(ABC):
    """`groups` gives each couple's group. The unknowns end with the family's `others`, such as df."""

    def __init__(self, form: Form, groups: NDArray[Any], taus: list[Unknown] | None = None) -> None:
        """`taus` take the place of the family's first parameter."""
        self.form, self.groups, self._mild = form, groups, form.mild_values()
        own = form.unknowns(self._mild)
        self.unknowns = own if taus is None else [*taus, *own[1:]]
        self.others = max(len(form.names) - 1, 0)
        self.start = np.array([unknown.start for unknown in self.unknowns])

    @abstractmethod
    def thetas(self, point: Floats) -> tuple[Floats, Floats]:
        """Each group's theta, and its slopes in the unknowns before the `others`."""

    @abstractmethod
    def natural(self, point: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def build(self, point: Floats) -> tuple[Copula, TauByAgeGap | None]: ...

    @abstractmethod
    def notes(self, point: Floats) -> list[str]: ...

    def shape(self, point: Floats) -> Copula:
        """A copula with the right family, reflection and `others`."""
        return self.form.build([*self._mild[:1], *self._others(point)[0]])

    def _others(self, point: Floats) -> tuple[Floats, Floats]:
        if not self.others:
            return np.empty(0), np.empty(0)
        values, slopes = self.form.natural(np.append(0.0, point[-self.others :]))
        return values[1:], slopes[1:]


class Constant(Dependence):
    def __init__(self, form: Form, count: int) -> None:
        if form.free and form.family.name not in names.FAMILIES:
            raise InputError(f"{form.label} is for several variables; for a couple, give one family")
        if isinstance(form.held, Comonotonic | Countermonotonic):
            raise InputError(f"{form.held!r} has no density, so the couples have no likelihood under it")
        super().__init__(form, np.zeros(count, np.uint16))
        self._held_theta = 0.0 if form.held is None else form.held._bivariate().theta

    def thetas(self, point: Floats) -> tuple[Floats, Floats]:
        if not point.size:
            return np.array([self._held_theta]), np.empty((1, 0))
        values, slopes = self.form.natural(point)
        return values[:1], slopes[None, :1]

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        return self.form.natural(point)

    def build(self, point: Floats) -> tuple[Copula, None]:
        return self.form.build(self.form.natural(point)[0].tolist()), None

    def notes(self, point: Floats) -> list[str]:
        return self.form.edge_notes(self.form.natural(point)[0])


def _tau_range(form: Form) -> tuple[float, float]:
    """As far as the family and its reflection reach, and no nearer to certainty than `_LARGEST_TAU`."""
    ends = [form.build([theta, *form.mild_values()[1:]]).tau for theta in form.theta_range]
    low, high = np.clip(sorted(np.trunc(np.multiply(ends, 1e9)) / 1e9), -_LARGEST_TAU, _LARGEST_TAU) + 0.0
    return float(low), float(high)


class ByGap(Dependence):
    """Kendall's tau at `knots` is `fixed` plus `weights` times the unknowns, which are taus themselves."""

    def __init__(
        self,
        form: Form,
        gaps: Floats,
        knots: Floats,
        weights: Floats,
        *,
        interpolate: bool,
        fixed: Floats | float = 0.0,
        anchors: Floats | None = None,
    ) -> None:
        if not form.names:
            raise InputError(f"{form.label.lower()} has no tau to vary by age gap")
        if not form.follows_tau:
            raise InputError(
                f"tau does not settle the parameters of {form.label}, so it cannot vary by age gap"
            )
        self._knots, self._weights, self._fixed, self._interpolate = knots, weights, fixed, interpolate
        sign = float(form.pair_signs[0])
        self._range = _tau_range(form)
        places = TauByAgeGap(knots, np.arange(len(knots)) / len(knots), interpolate=interpolate)
        rounded = np.round(gaps * _GAP_STEPS) / _GAP_STEPS if interpolate else gaps
        positions, groups = np.unique(places(rounded), return_inverse=True)
        # From the knots' taus to the groups'.
        self._spread = np.maximum(1 - np.abs(positions[:, None] * len(knots) - np.arange(len(knots))), 0)
        taus = (
            []
            if anchors is None
            else [Unknown(f"tau[{a:g}]", sign * _FIRST_TAU, *self._range) for a in anchors]
        )
        super().__init__(form, groups, taus)

    @classmethod
    def curve(cls, form: Form, gaps: Floats, degree: int) -> "ByGap":
        """A polynomial over the central 95% of gaps, tabulated by whole years, and level beyond."""
        low, high = np.round(np.quantile(gaps, [0.025, 0.975])) + 0.0
        if high - low < 2:
            raise InputError("the age gaps span under two years, so tau cannot be fitted by gap")
        knots, anchors = np.arange(low, high + 1), np.round(np.linspace(low, high, degree + 1)) + 0.0
        weights = np.vander(knots, degree + 1) @ np.linalg.inv(np.vander(anchors))
        return cls(form, gaps, knots, weights, interpolate=True, anchors=anchors.astype(float))

    @classmethod
    def held(cls, form: Form, gaps: Floats, table: TauByAgeGap) -> "ByGap":
        knots, taus = np.array(table.gaps), np.array(table.taus)
        held = cls(form, gaps, knots, np.empty((len(knots), 0)), interpolate=table.interpolate, fixed=taus)
        held.shape(held.start)._theta_from_tau(taus)  # refuses a tau that the family cannot have
        held._range = min(held._range[0], *table.taus), max(held._range[1], *table.taus)
        return held

    def _taus(self, point: Floats) -> tuple[Floats, Floats]:
        taus = self._fixed + self._weights @ point[: self._weights.shape[1]]
        kept = np.clip(taus, *self._range)
        return kept, self._weights * (np.abs(taus - kept) < 1e-12)[:, None]

    def thetas(self, point: Floats) -> tuple[Floats, Floats]:
        taus, slopes = (self._spread @ part for part in self._taus(point))
        below, taus, above = (np.clip(taus + nudge, *self._range) for nudge in (-1e-6, 0, 1e-6))
        thetas = self.shape(point)._theta_from_tau(np.stack([below, taus, above]))
        return thetas[1], ((thetas[2] - thetas[0]) / (above - below))[:, None] * slopes

    def natural(self, point: Floats) -> tuple[Floats, Floats]:
        taus, (values, slopes) = point[: len(point) - self.others], self._others(point)
        return np.append(taus, values), np.append(np.ones_like(taus), slopes)

    def build(self, point: Floats) -> tuple[Copula, TauByAgeGap]:
        typical = float(np.median(self.thetas(point)[0][self.groups]))
        table = TauByAgeGap(self._knots, self._taus(point)[0], interpolate=self._interpolate)
        return self.shape(point)._with_theta(typical), table

    def notes(self, point: Floats) -> list[str]:
        return limit_notes(self, point)
