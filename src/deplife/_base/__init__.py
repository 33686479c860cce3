"""Checks, errors and values that every part builds on."""
