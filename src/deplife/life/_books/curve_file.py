"""Yield curves from files."""

from typing import TYPE_CHECKING

import numpy as np

from deplife._base import checks
from deplife._base.interest import RATE, YieldCurve

if TYPE_CHECKING:
    from deplife._files.reading.table import Source
    from deplife.io import ReadOptions


def read_curve(source: "Source", *, options: "ReadOptions | None" = None) -> YieldCurve:
    """A yield curve from a table with the columns `maturity`, in years, and `rate`."""
    from deplife._files.reading.table import Column, open_table

    columns = [
        Column("maturity", aliases=("maturities", "term", "tenor", "year", "years", "t")),
        Column("rate", "rate", aliases=("rates", "spot", "spot_rate", "yield", "interest")),
    ]
    with open_table(source, options, expect=columns, may_lose="none") as table:
        data = table.read(columns)
        data.reject(checks.repeats(data["maturity"]), "maturity", "each maturity once")
        data.reject(data["maturity"] < 0, "maturity", "a number of years, at least 0")
        data.reject(np.abs(data["rate"]) >= 1, "rate", RATE)
        data = data.kept()
    order = np.argsort(data["maturity"])
    order = order[data["maturity"][order] > 0]  # a rate for no time at all discounts nothing
    return YieldCurve._of(data["maturity"][order], data["rate"][order])
