"""Copulas: the families, their reflections and nests, and fitting them to data."""

from deplife.copulas._empirical import (
    EmpiricalCopula,
    pseudo_obs,
    sample_correlation,
    sample_rho,
    sample_tau,
    tail_concentration,
)
from deplife.copulas._families.archimedean import Archimedean, Clayton, Frank, Gumbel, Joe
from deplife.copulas._families.copula import Copula, Reflected
from deplife.copulas._families.elliptical import Gaussian, StudentT
from deplife.copulas._families.nested import Nested
from deplife.copulas._families.parameter_free import Comonotonic, Countermonotonic, Independence
from deplife.copulas._fits.estimate import CopulaFit, fit
from deplife.copulas._fits.gof import GoodnessOfFit, gof
from deplife.copulas._fits.joint import JointFit, fit_joint
from deplife.copulas._fits.select import CopulaSelection, select

__all__ = [
    "Archimedean",
    "Clayton",
    "Comonotonic",
    "Copula",
    "CopulaFit",
    "CopulaSelection",
    "Countermonotonic",
    "EmpiricalCopula",
    "Frank",
    "Gaussian",
    "GoodnessOfFit",
    "Gumbel",
    "Independence",
    "Joe",
    "JointFit",
    "Nested",
    "Reflected",
    "StudentT",
    "fit",
    "fit_joint",
    "gof",
    "pseudo_obs",
    "sample_correlation",
    "sample_rho",
    "sample_tau",
    "select",
    "tail_concentration",
]
