"""The copula families."""
