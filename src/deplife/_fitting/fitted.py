"""What the results of likelihood fits have in common."""

import math
from typing import TYPE_CHECKING

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.lazy import pd
from deplife._base.result import Cells, Section, Summarised, figure, note_lines


class Fitted(Summarised):
    """Information criteria, standard errors and tables, from a fit's estimates and their covariance."""

    loglik: float
    n: int
    parameters: dict[str, float]
    notes: tuple[str, ...]
    if TYPE_CHECKING:

        @property
        def covariance(self) -> Floats: ...

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * len(self.parameters) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; lower is better."""
        return math.log(self.n) * len(self.parameters) - 2 * self.loglik

    @property
    def std_errors(self) -> dict[str, float]:
        """By parameter. One on the edge of its range has none, and gets NaN; `notes` names it."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist(), strict=True))

    def to_frame(self) -> "pd.DataFrame":
        """Each parameter's estimate and standard error."""
        columns = {"estimate": self.parameters, "std_error": self.std_errors}
        return pd.DataFrame(columns, dtype=float).rename_axis("parameter")

    def _fit_sections(self, title: str, *facts: Section) -> list[Section]:
        """What a subclass's `_sections` returns: its title, the estimates, the criteria, and its facts."""
        try:
            errors, notes = self.std_errors, self.notes
        except InputError as reason:  # too many parameters for standard errors; the rest still stands
            errors, notes = dict.fromkeys(self.parameters, math.nan), (*self.notes, str(reason))
        rows = [
            (name, f"{value:.6g}", figure(errors[name], ".3g")) for name, value in self.parameters.items()
        ]
        table = [Cells(("parameter", "estimate", "std. error"), rows)] if rows else []
        criteria = f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return [title, *table, criteria, *facts, *note_lines(notes)]


def named_values(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in parameters.items())
