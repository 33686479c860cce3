"""Fitting amounts and counts by maximum likelihood."""
