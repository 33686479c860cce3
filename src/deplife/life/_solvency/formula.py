"""The figures and the arithmetic of Delegated Regulation (EU) 2015/35."""

from collections.abc import Mapping, Sequence

import numpy as np

from deplife._base.checks import Floats
from deplife._base.interest import YieldCurve
from deplife.life._books.results.projection import as_curve, spot_rates
from deplife.life._valuation.book_kernel import Stress

LIFE_STRESSES = ("mortality", "longevity", "expense", "lapse_up", "lapse_down", "lapse_mass", "catastrophe")
INTEREST_STRESSES = ("interest_up", "interest_down")
MASS_LAPSE = 0.4
LEAST_TAPER = 0.5
SHORTER_LIVES = {"mortality": {"mortality_factor": 1.15}, "catastrophe": {"catastrophe": 0.0015}}
"""The stresses that most annuities need not be valued under, as the kernel's columns."""

# Mortality, longevity, expense, lapse and catastrophe.
_CORRELATIONS = np.array(
    [
        [1, -0.25, 0.25, 0, 0.25],
        [-0.25, 1, 0.25, 0.25, 0],
        [0.25, 0.25, 1, 0.5, 0.25],
        [0, 0.25, 0.5, 1, 0.25],
        [0.25, 0, 0.25, 0.25, 1],
    ]
)
_SHOCKED_YEARS = (*range(1, 21), 90)
_RISES = (70, 70, 64, 59, 55, 52, 49, 47, 44, 42, 39, 37, 35, 34, 33, 31, 30, 29, 27, 26, 20)
_FALLS = (75, 65, 56, 50, 46, 42, 39, 36, 33, 31, 30, 29, 28, 28, 27, 28, 28, 28, 29, 29, 20)
_LEAST_RISE = 0.01
_LAST_YEAR = 150


def revaluations(lapses: Sequence[Sequence[float]]) -> dict[str, Stress]:
    """The stresses under which each policy is valued again."""
    return {
        "longevity": Stress(mortality_factor=0.8),
        "expense": Stress(expense_factor=1.1, expense_inflation=0.01),
        "lapse_up": Stress(lapses=[[min(1.5 * rate, 1.0) for rate in rates] for rates in lapses]),
        "lapse_down": Stress(lapses=[[max(0.5 * rate, rate - 0.2) for rate in rates] for rates in lapses]),
    }


def shocked(interest: float | YieldCurve, *, up: bool) -> YieldCurve:
    curve = as_curve(interest)
    years = np.union1d(curve.maturities, np.arange(1, _LAST_YEAR + 1))
    spots = spot_rates(curve, years)
    moves = spots * np.interp(years, _SHOCKED_YEARS, _RISES if up else _FALLS) / 100
    return YieldCurve._of(
        years, spots + np.maximum(moves, _LEAST_RISE) if up else spots - np.maximum(moves, 0)
    )


def capital(costs: Mapping[str, Floats]) -> Floats:
    """√(cᵀRc), with the largest lapse stress. The costs may be arrays over time."""
    lapse = np.maximum.reduce([costs[name] for name in ("lapse_up", "lapse_down", "lapse_mass")])
    risks = np.array([costs["mortality"], costs["longevity"], costs["expense"], lapse, costs["catastrophe"]])
    return np.asarray(np.sqrt((risks * (_CORRELATIONS @ risks)).sum(axis=0)))


def risk_margin(
    capitals: Floats, interest: float | YieldCurve, cost_of_capital: float, taper: float
) -> float:
    years = np.arange(capitals.size)
    weights = np.maximum(taper**years, LEAST_TAPER) * as_curve(interest).discount(years + 1)
    return float(cost_of_capital * weights @ capitals)
