"""Distributions of claim counts and amounts, with generating functions and limited moments."""

from deplife._saved import publish as _publish
from deplife.distributions._base import (
    Distribution,
    draw_shape as draw_shape,
    elementwise as elementwise,
    finite_points as finite_points,
    levels as levels,
    points as points,
    probabilities as probabilities,
    vectorised as vectorised,
)
from deplife.distributions._derived.curve import Curve as Curve
from deplife.distributions._derived.equilibrium import equilibrium as equilibrium
from deplife.distributions._derived.mixture import Mixture, Spliced
from deplife.distributions._derived.payment import Payment as Payment, paid as paid
from deplife.distributions._derived.reweighted import (
    Excess as Excess,
    Tilted as Tilted,
    excess as excess,
    tilted as tilted,
)
from deplife.distributions._discrete import (
    Discrete,
    atom_expectations as atom_expectations,
    step_integral as step_integral,
    sums_above as sums_above,
)
from deplife.distributions._draws import (
    Draws,
    sample_measures as sample_measures,
    text_of as text_of,
    thin_tail as thin_tail,
    warn_if_thin as warn_if_thin,
)
from deplife.distributions._families.amounts import (
    Amount,
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Uniform,
)
from deplife.distributions._families.counts import (
    Binomial,
    Count,
    Geometric,
    NegativeBinomial,
    PanjerCount as PanjerCount,
    Poisson,
)
from deplife.distributions._families.power_tails import GeneralizedPareto, Lomax, Pareto
from deplife.distributions._fits.fit import DistributionFit, DistributionSelection, fit, select
from deplife.distributions._fits.listing import ClaimListing as ClaimListing, read_listing as read_listing
from deplife.distributions._fits.sample import ClaimSample as ClaimSample
from deplife.distributions._keys import (
    claim_in_words as claim_in_words,
    from_keys as from_keys,
    prefixed as prefixed,
    to_keys as to_keys,
    with_key as with_key,
)
from deplife.distributions._quadrature import Function as Function
from deplife.distributions._quantiles import look_up as look_up, quantile_table as quantile_table
from deplife.distributions._scipy import as_distribution, converted as converted
from deplife.distributions._sums.any_count import as_count as as_count
from deplife.distributions._sums.arithmetic import Sum as Sum
from deplife.distributions._sums.convolution import Convolution as Convolution
from deplife.distributions._sums.solved import (
    FarTail as FarTail,
    LargeClaim as LargeClaim,
    Solved as Solved,
    least_tail as least_tail,
    resolution as resolution,
)

__all__ = [
    "Amount",
    "Binomial",
    "Count",
    "Discrete",
    "Distribution",
    "DistributionFit",
    "DistributionSelection",
    "Draws",
    "Exponential",
    "Gamma",
    "GeneralizedPareto",
    "Geometric",
    "Lognormal",
    "Lomax",
    "Mixture",
    "NegativeBinomial",
    "Normal",
    "Pareto",
    "Poisson",
    "Spliced",
    "Uniform",
    "as_distribution",
    "fit",
    "select",
]

_publish(globals())
