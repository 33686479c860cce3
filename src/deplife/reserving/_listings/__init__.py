"""Listings of transactions, and the triangles that they add up to."""
