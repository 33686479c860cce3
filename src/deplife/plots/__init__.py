"""Plots of models and results. Each takes matplotlib axes as `ax=`, or makes them, and returns them."""

from deplife.plots._reserving import calibration, development, reserve_distribution, residuals

__all__ = [
    "calibration",
    "development",
    "reserve_distribution",
    "residuals",
]
