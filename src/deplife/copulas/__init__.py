"""Copulas: the families, their reflections and nests, and fitting them to data."""

from deplife._saved import publish as _publish
from deplife.copulas._empirical import (
    EmpiricalCopula,
    Sample as Sample,
    observations as observations,
    pair_measures as pair_measures,
    pseudo_obs,
    sample_correlation,
    sample_rho,
    sample_tau,
    tail_concentration,
)
from deplife.copulas._families import names as names
from deplife.copulas._families.archimedean import Archimedean, Clayton, Frank, Gumbel, Joe
from deplife.copulas._families.copula import Copula, Fixed, Reflected
from deplife.copulas._families.elliptical import Gaussian, StudentT
from deplife.copulas._families.names import FAMILIES as FAMILIES
from deplife.copulas._families.nested import Nested
from deplife.copulas._families.parameter_free import Comonotonic, Countermonotonic, Independence
from deplife.copulas._fits.errors import measure_influence as measure_influence
from deplife.copulas._fits.estimate import MAX_FIT_DIM as MAX_FIT_DIM, CopulaFit, estimate as estimate, fit
from deplife.copulas._fits.form import (
    DF_RANGE as DF_RANGE,
    NAMES as NAMES,
    Axes as Axes,
    Family as Family,
    Form as Form,
    refit_notes as refit_notes,
)
from deplife.copulas._fits.gof import (
    MAX_REPLICATES as MAX_REPLICATES,
    STATISTICS as STATISTICS,
    GoodnessOfFit,
    bootstrap as bootstrap,
    gof,
)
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
    "Fixed",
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

_publish(globals())
