"""Fitting models to couples' data."""
