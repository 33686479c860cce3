"""Totals of many claims."""
