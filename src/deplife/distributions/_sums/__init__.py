"""Sums of independent losses, to six digits."""
