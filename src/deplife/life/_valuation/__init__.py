"""Contracts, interest and the calls into the kernels."""
