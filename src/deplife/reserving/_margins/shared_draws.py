"""The future draws of an effect that cells share."""

from dataclasses import dataclass

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife._saved import saved

SCORES = np.linspace(-8, 8, 801)


@saved
@dataclass(frozen=True, eq=False)
class SharedDraws:
    """Draws a line's future effects. Lines that share them are given generators with the same seed."""

    quantiles: Floats  # of each group's shift at the scores SCORES: its posterior's, or the prior's
    groups: Indices  # of the future cells
    seen: Indices  # the groups with data
    leverage: Floats  # how an error in each of their shifts moves the fitted future cells
    prior_width: float | None  # set where the past's effects do not reach the future, and so are redrawn
    has_spread: bool

    def shifts(self, generator: np.random.Generator, draws: int, *, refit: bool) -> Floats:
        """What to add to the future cells' log amounts, as draws by cells."""
        scores = generator.standard_normal((len(self.quantiles), draws))
        drawn = np.array([np.interp(z, SCORES, row) for z, row in zip(scores, self.quantiles, strict=True)]).T
        medians = self.quantiles[:, len(SCORES) // 2]
        if not refit:
            return drawn[:, self.groups]
        if self.prior_width is None:
            errors = (medians - drawn)[:, self.seen]
        else:
            past = generator.standard_normal((draws, len(self.seen)))
            errors = self.prior_width * past
            if self.has_spread:
                drawn = medians + (drawn - medians) * past.std(axis=1, ddof=1, keepdims=True)
        shifts: Floats = drawn[:, self.groups] + errors @ self.leverage
        return shifts
