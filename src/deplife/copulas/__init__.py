"""Copulas: the families, their reflections, nests and vines, and fitting them to data."""

from deplife._saved import publish as _publish
from deplife.copulas._empirical import (
    EmpiricalCopula,
    Sample as Sample,
    heavy_tie as heavy_tie,
    observations as observations,
    pair_measures as pair_measures,
    pseudo_intervals,
    pseudo_obs,
    sample_correlation,
    sample_rho,
    sample_tau,
    tail_concentration,
)
from deplife.copulas._families import names as names
from deplife.copulas._families.archimedean import Archimedean, Clayton, Frank, Gumbel, Joe
from deplife.copulas._families.bivariate import BB1, BB7, AliMikhailHaq, Tawn
from deplife.copulas._families.blocks import Blocks
from deplife.copulas._families.copula import Copula, Fixed, Reflected
from deplife.copulas._families.elliptical import Gaussian, StudentT
from deplife.copulas._families.names import FAMILIES as FAMILIES
from deplife.copulas._families.nested import Nested
from deplife.copulas._families.order import (
    arranged as arranged,
    in_order as in_order,
    in_words as in_words,
    out_of_order as out_of_order,
    stood_for as stood_for,
)
from deplife.copulas._families.parameter_free import Comonotonic, Countermonotonic, Independence
from deplife.copulas._fits import nest as _nest  # noqa: F401  (it registers its form)
from deplife.copulas._fits.errors import measure_influence as measure_influence
from deplife.copulas._fits.estimate import (
    CopulaFit,
    estimate as estimate,
    fit,
    warn_of_doubts as warn_of_doubts,
)
from deplife.copulas._fits.form import (
    NAMES as NAMES,
    Axes as Axes,
    Family as Family,
    Form as Form,
    carried as carried,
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
from deplife.copulas._fits.rectangles import MAX_FIT_DIM as MAX_FIT_DIM, checked_sample as checked_sample
from deplife.copulas._fits.select import (
    CopulaSelection,
    candidates as candidates,
    ranked as ranked,
    reflections_of as reflections_of,
    select,
)
from deplife.copulas._matrix_file import pair_figures as pair_figures
from deplife.copulas._vines.files import read_copula, write_copula
from deplife.copulas._vines.search import VineSearch as VineSearch, fit_vine
from deplife.copulas._vines.vine import Vine

__all__ = [
    "BB1",
    "BB7",
    "AliMikhailHaq",
    "Archimedean",
    "Blocks",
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
    "Tawn",
    "Vine",
    "fit",
    "fit_joint",
    "fit_vine",
    "gof",
    "pseudo_intervals",
    "pseudo_obs",
    "read_copula",
    "sample_correlation",
    "sample_rho",
    "sample_tau",
    "select",
    "tail_concentration",
    "write_copula",
]

_publish(globals())
