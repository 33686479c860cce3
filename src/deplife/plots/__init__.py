"""Plots of models and results. Each takes matplotlib axes as `ax=`, or makes them, and returns them."""

from deplife.plots._copulas import copula_contours, copula_scatter, tail_concentration
from deplife.plots._reserving import calibration, development, reserve_distribution, residuals
from deplife.plots._risk import loss_distribution, loss_tail

__all__ = [
    "calibration",
    "copula_contours",
    "copula_scatter",
    "development",
    "loss_distribution",
    "loss_tail",
    "reserve_distribution",
    "residuals",
    "tail_concentration",
]
