"""One small triangle in the forms that people give it."""

import numpy as np
import pandas as pd
from numpy import nan

from deplife.reserving import Triangle, read_triangles

YEARS = [2020, 2021, 2022, 2023, 2024]
PAID = np.array(
    [
        [1000, 620, 310, 120, 40],
        [1100, 700, 330, 150, nan],
        [1250, 730, 400, nan, nan],
        [1300, 850, nan, nan, nan],
        [1480, nan, nan, nan, nan],
    ]
)
TOTALS = PAID.cumsum(axis=1)


def triangle(amounts=PAID, *, cumulative=False, **arguments):
    return Triangle(amounts, cumulative=cumulative, origins=YEARS, **arguments)


def wide(amounts=PAID, columns=(1, 2, 3, 4, 5)):
    return pd.DataFrame(amounts, index=pd.Index(YEARS, name="origin"), columns=list(columns))


def long(amounts=PAID, header="incremental"):
    rows = [(YEARS[i], j + 1, x) for (i, j), x in np.ndenumerate(amounts) if not np.isnan(x)]
    return pd.DataFrame(rows, columns=["origin", "dev", header])


def changed(cell, amount, amounts=PAID):
    amounts = amounts.copy()
    amounts[cell] = amount
    return amounts


def read(source, **arguments):
    (only,) = read_triangles(source, **arguments).values()
    return only
