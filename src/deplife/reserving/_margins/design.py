"""The cells of a line and their predictor η = ζ + αᵢ + τⱼ."""

import numpy as np

from deplife._base.checks import Floats, Indices
from deplife._base.errors import InputError
from deplife._fitting.jets import Jet
from deplife._saved import saved
from deplife.reserving._triangles.triangle import Mask, Triangle


@saved
class Design:
    """Observed increments as loss ratios, in row order. The first origin and period with data are the base.

    `without` names the factor, "origin" or "development", that a shared effect replaces.
    """

    def __init__(self, name: str, triangle: Triangle, without: str = "") -> None:
        self.name, self.triangle = name, triangle
        self.exposure = triangle._exposure(name)
        increments = triangle.incremental
        self.observed, self.future = ~np.isnan(increments), triangle._future
        self.amounts = increments[self.observed]
        self.ratios = (increments / self.exposure[:, None])[self.observed]
        self.origins = np.flatnonzero(self.observed.any(axis=1))[1 : 1 if without == "origin" else None]
        self.periods = np.flatnonzero(self.observed.any(axis=0))[1 : 1 if without == "development" else None]
        self.size = 1 + len(self.origins) + len(self.periods)
        terms = self._terms()
        self.past_terms, self.future_terms = terms[self.observed], terms[self.future]
        self.matrix, self.future_matrix = self._rows(self.past_terms), self._rows(self.future_terms)
        self.future_exposure = self.exposure[np.nonzero(self.future)[0]]
        self._check(without)

    @property
    def names(self) -> list[str]:
        alphas = [f"alpha[{self.triangle.origins[i]}]" for i in self.origins]
        return ["zeta", *alphas, *(f"tau[{j}]" for j in self.periods)]

    @property
    def inflation(self) -> float:
        """What undoes the downward bias of the likelihood's σ."""
        return float(np.sqrt(len(self.ratios) / (len(self.ratios) - self.size)))

    def least_squares(self, response: Floats, weights: Floats | float = 1.0) -> Floats:
        weighted = self.matrix.T * weights
        return np.linalg.solve(weighted @ self.matrix, weighted @ response).astype(np.float64)

    def spread_out(self, values: Floats, cells: Mask | None = None) -> Floats:
        """Values of the observed cells, or of others, on the triangle's grid, with NaN elsewhere."""
        grid = np.full(self.triangle.shape, np.nan)
        grid[self.observed if cells is None else cells] = values
        return grid

    def require_above(self, least: float, model: str, advice: str) -> None:
        if (self.amounts <= least).any():
            k = int(np.argmax(self.amounts <= least))
            raise InputError(
                f"{self.name}: the increment at {self.triangle._cell(*np.argwhere(self.observed)[k])} is "
                f"{self.amounts[k]:,.10g}, but {model} needs all to be above {least:g}; {advice}"
            )

    def require_cells(self, scales: int) -> None:
        if len(self.ratios) < self.size + scales:
            raise InputError(
                f"{self.name}: {len(self.ratios)} cells are too few for {self.size + scales} parameters"
            )

    def _terms(self) -> Indices:
        """For every cell, the places of its α and τ among the coefficients; `size` where it has none."""
        terms = np.full((*self.triangle.shape, 2), self.size)
        terms[self.origins, :, 0] = np.arange(1, 1 + len(self.origins))[:, None]
        terms[:, self.periods, 1] = np.arange(1 + len(self.origins), self.size)
        return terms

    def _rows(self, terms: Indices) -> Floats:
        matrix = np.zeros((len(terms), self.size + 1))
        matrix[:, 0] = matrix[np.arange(len(terms))[:, None], terms] = 1
        return np.ascontiguousarray(matrix[:, :-1])

    def _check(self, without: str) -> None:
        self.require_cells(1)
        require_predictable(self.name, self.triangle, self.observed, without)
        if np.linalg.eigvalsh(self.matrix.T @ self.matrix)[0] < 1e-8:
            raise InputError(f"{self.name}: the observed cells fall into groups that share no row or column")


def require_predictable(name: str, triangle: Triangle, observed: Mask, without: str = "") -> None:
    unseen = np.zeros_like(observed)
    if without != "origin":
        unseen |= ~observed.any(axis=1, keepdims=True)
    if without != "development":
        unseen |= ~observed.any(axis=0)
    if len(cells := np.argwhere(unseen & triangle._future)):
        raise InputError(
            f"{name}: {triangle._cell(*cells[0])} cannot be predicted, as its row or column has no known "
            'increment; margins="mack" may manage'
        )


def inverse_link(link: str, eta: Jet) -> Jet:
    return eta if link == "identity" else eta.exp() if link == "log" else eta**-1.0
