"""Triangles for the tests and benchmarks of reserving."""

from functools import cache

import numpy as np
import pandas as pd

from deplife import datasets, reserving
from deplife.io import ReadOptions
from tests.support import third_party_data

MEYERS_LINES = {"CA": "comauto", "PA": "ppauto", "WC": "wkcomp", "OL": "othliab"}


@cache
def turkish():
    return reserving.read_triangles(datasets.path("turkish_motor.csv"))


def published(name):
    return reserving.read_triangles(third_party_data(f"triangles/{name}.csv"))[name]


@cache
def cas_squares():
    """All 779 completed squares of paid losses, with net premiums, named as "ppauto 1767"."""
    options = ReadOptions(columns={"amount": "CumulativePaid", "premium": "NetEP"})
    return reserving.read_triangles(
        third_party_data("triangles/cas_1988_1997.csv"), by="GroupCode", options=options
    )


def meyers():
    """His results for 200 of those squares, by the same names."""
    table = pd.read_csv(third_party_data("triangles/meyers_200.csv"))
    return table.set_index(table["Line"].map(MEYERS_LINES) + " " + table["Group"].astype(str))


def ordinary_squares(squares):
    """Those whose premiums and upper-half cumulatives are positive."""
    return {
        name: square
        for name, square in squares.items()
        if square.shape == (10, 10)
        and not np.isnan(square.values).any()
        and square.premium.min() > 0
        and np.nanmin(square.upper().values) > 0
    }


def calibration_squares():
    """The 355 of 1988 to 1997: the ordinary ones, and Meyers' 200."""
    return ordinary_squares(cas_squares()) | {name: cas_squares()[name] for name in meyers().index}


def predictor(size):
    """A log loss ratio for every cell of a square."""
    i, j = np.indices((size, size))
    return -1.0 + 0.1 * np.sin(i) - 3.0 * j / size


def upper_triangle(ratios):
    premium = 1e6 * (1 + np.arange(len(ratios)) / 10)
    return reserving.Triangle(ratios * premium[:, None], cumulative=False, premium=premium).upper()


def lognormal_lines(copula, size, sigma, seed):
    from scipy import special

    scores = special.ndtri(copula.sample(size * size, rng=seed)).T.reshape(-1, size, size)
    return {"abcdef"[k]: upper_triangle(np.exp(predictor(size) + sigma * z)) for k, z in enumerate(scores)}


def design_matrix(cells):
    i, j = np.nonzero(cells)
    return np.column_stack([np.ones(len(i)), np.eye(len(cells))[i, 1:], np.eye(cells.shape[1])[j, 1:]])


def loss_ratios(triangle):
    ratios = triangle.incremental / triangle.premium[:, None]
    return ratios[~np.isnan(ratios)], design_matrix(~np.isnan(ratios))
