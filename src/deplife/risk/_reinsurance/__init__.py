"""Reinsurance."""
