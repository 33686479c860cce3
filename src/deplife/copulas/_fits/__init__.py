"""Fitting, ranking and testing copulas."""
