"""What a distribution that is made from one loss takes over from it."""

from deplife._base.checks import Floats
from deplife.distributions._base import Distribution


class Derived(Distribution):
    """A function of `loss`, or that loss with its probabilities changed."""

    loss: Distribution

    @property
    def _holds_total(self) -> bool:
        return self.loss._holds_total

    @property
    def _is_discrete(self) -> bool:
        return self.loss._is_discrete

    @property
    def _has_rough_quantiles(self) -> bool:
        return self.loss._has_rough_quantiles

    def _with_masses(self, values: Floats) -> tuple[Floats, Floats]:
        """Those of the values that are atoms, and their probabilities."""
        masses = self.pmf(values)
        return values[masses > 0], masses[masses > 0]
