"""Distributions made from others."""
