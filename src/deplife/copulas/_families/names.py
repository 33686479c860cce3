"""The families, by the names that files and the command line use."""

from deplife.copulas._families.archimedean import Clayton, Frank, Gumbel, Joe
from deplife.copulas._families.copula import Copula
from deplife.copulas._families.elliptical import Gaussian, StudentT
from deplife.copulas._families.parameter_free import Comonotonic, Countermonotonic, Independence

FAMILIES: dict[str, type[Copula]] = {
    family.name: family
    for family in (
        Independence,
        Frank,
        Clayton,
        Gumbel,
        Joe,
        Gaussian,
        StudentT,
        Comonotonic,
        Countermonotonic,
    )
}
