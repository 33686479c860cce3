"""Distributions of claim counts and amounts, with generating functions and limited moments."""

from deplife.distributions._amounts import (
    Amount,
    Exponential,
    Gamma,
    Lognormal,
    Lomax,
    Normal,
    Pareto,
    Uniform,
)
from deplife.distributions._base import Distribution
from deplife.distributions._counts import Binomial, Count, Geometric, NegativeBinomial, Poisson
from deplife.distributions._discrete import Discrete
from deplife.distributions._scipy import as_distribution

__all__ = [
    "Amount",
    "Binomial",
    "Count",
    "Discrete",
    "Distribution",
    "Exponential",
    "Gamma",
    "Geometric",
    "Lognormal",
    "Lomax",
    "NegativeBinomial",
    "Normal",
    "Pareto",
    "Poisson",
    "Uniform",
    "as_distribution",
]
