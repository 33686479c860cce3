"""A result lists its lines and tables once; its text and its view in a notebook follow from them."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    import pandas as pd


class Cells(NamedTuple):
    """A table whose cells are text already. The first column goes to the left, the others to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def as_text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
            for line in lines
        )

    def as_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


Section: TypeAlias = str | Cells


class Summarised:
    """A result that can be printed, and that a notebook shows as tables."""

    def _sections(self) -> Iterable[Section]:
        """A title, then lines and tables in the order to show them."""
        raise TypeError(f"{type(self).__name__} lists no sections")

    def summary(self) -> str:
        """The result in words and tables."""
        return "\n".join(part if isinstance(part, str) else part.as_text() for part in self._sections())

    def _repr_html_(self) -> str:
        return "\n".join(
            part.as_html() if isinstance(part, Cells) else f"<p>{html.escape(part)}</p>"
            for part in self._sections()
            if part
        )


def amount(value: float) -> str:
    """Whole units for large amounts, and four significant digits for the rest."""
    return figure(value, ",.0f" if 1000 <= abs(value) < 1e16 else ",.4g")


def figure(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def cells_of(frame: "pd.DataFrame", formats: Mapping[str, str] | None = None) -> Cells:
    """A DataFrame with its index first. Floats show as amounts, unless `formats` has their column."""

    def text(value: object, form: str | None = None) -> str:
        if form and isinstance(value, Real):
            return figure(float(value), form)
        if isinstance(value, tuple):
            return ", ".join(map(str, value))
        return amount(value) if isinstance(value, float) else "-" if value is None else str(value)

    forms = [(formats or {}).get(name) for name in frame.columns]
    corner = ", ".join(str(name) for name in frame.index.names if name is not None)
    rows = [[text(label), *map(text, values, forms)] for label, *values in frame.itertuples(name=None)]
    return Cells([corner, *map(text, frame.columns)], rows)


def note_lines(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(f"Note: {note}.", 110) for note in notes]
