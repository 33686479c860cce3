"""Mortality laws and tables, and their files."""
