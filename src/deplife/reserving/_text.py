"""Plain-text summaries."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def amount(value: float) -> str:
    """Whole units for large amounts, and four significant digits for the rest."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e16 else f"{value:,.4g}"


def summary(title: str, *parts: "pd.DataFrame | str", notes: Iterable[str] = ()) -> str:
    """A title over tables and paragraphs."""
    blocks = [
        part if isinstance(part, str) else part.to_string(float_format=amount, na_rep="-") for part in parts
    ]
    return "\n\n".join([title, *blocks, *(textwrap.fill(f"Note: {note}.", 100) for note in notes)])
