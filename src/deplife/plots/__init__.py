"""Plots of models and results. Each takes matplotlib axes as `ax=`, or makes them, and returns them."""

__all__: list[str] = []
