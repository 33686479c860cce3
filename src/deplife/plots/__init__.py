"""Plots of models and results. Each takes matplotlib axes as `ax=`, or makes them, and returns them."""

from deplife.plots._capital import capital_allocation, capital_comparison, capital_diversification
from deplife.plots._copulas import copula_contours, copula_scatter, tail_concentration
from deplife.plots._dfa import copula_comparison, equity_fan, parameter_sweep
from deplife.plots._experience import (
    MOST_GROUPS as MOST_GROUPS,
    actual_over_expected,
    mortality_fan,
    survival_curves,
    tau_by_age_gap,
    trend_indices as trend_indices,
    trend_residuals as trend_residuals,
)
from deplife.plots._ladders import factors, link_residuals, paid_to_incurred, run_off
from deplife.plots._life import (
    cash_flows,
    ratio_to_independence,
    simulated_values,
    tornado,
    value_bounds,
    waterfall,
)
from deplife.plots._reserving import calibration, development, reserve_distribution, residuals
from deplife.plots._risk import loss_distribution, loss_tail
from deplife.plots._severity import hill, mean_excess, quantiles
from deplife.plots._style import report_axes as report_axes
from deplife.plots._vines import vine_trees

__all__ = [
    "actual_over_expected",
    "calibration",
    "capital_allocation",
    "capital_comparison",
    "capital_diversification",
    "cash_flows",
    "copula_comparison",
    "copula_contours",
    "copula_scatter",
    "development",
    "equity_fan",
    "factors",
    "hill",
    "link_residuals",
    "loss_distribution",
    "loss_tail",
    "mean_excess",
    "mortality_fan",
    "paid_to_incurred",
    "parameter_sweep",
    "quantiles",
    "ratio_to_independence",
    "reserve_distribution",
    "residuals",
    "run_off",
    "simulated_values",
    "survival_curves",
    "tail_concentration",
    "tau_by_age_gap",
    "tornado",
    "value_bounds",
    "vine_trees",
    "waterfall",
]
