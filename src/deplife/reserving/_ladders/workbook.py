"""Chain ladders as a workbook to hand on."""

import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._base.interest import Interest, interest_in_words, split_interest
from deplife._version import __version__
from deplife.reserving._ladders.chain_ladder import ChainLadder, ChainLadderStack
from deplife.reserving._ladders.tails import describe
from deplife.reserving._triangles.periods import MONTHS
from deplife.reserving._triangles.read import SUMMARY_SHEET, WORKINGS
from deplife.reserving._triangles.triangle import Triangle

MAX_LINES = 1000
MAX_CELLS = 2_000_000
_LONGEST_NAME = 31
_STYLES: dict[str, dict[str, Any]] = {
    "text": {"align": "left"},
    "title": {"bold": True, "font_size": 13, "font_color": "#1f4e79"},
    "corner": {"bold": True, "bottom": 1},
    "header": {"bold": True, "bottom": 1, "align": "right"},
    "amount": {"num_format": "#,##0"},
    "small": {"num_format": "#,##0.000"},
    "factor": {"num_format": "0.0000"},
    "dropped": {
        "num_format": "0.0000",
        "font_strikeout": True,
        "font_color": "#b23a48",
        "bg_color": "#fbe9eb",
    },
    "typed": {"num_format": "0.0000", "bold": True, "font_color": "#0000ff"},
}


def write_workbook(
    ladders: ChainLadder | Mapping[str, ChainLadder],
    path: str | os.PathLike[str],
    *,
    interest: Interest | None = None,
) -> None:
    """Write an .xlsx file with a summary, and for each line its triangle and a sheet of workings.

    The workings are the links, factors, reserves, errors, cash flows, tests, settings and notes.
    `read_triangles` reads the triangles back.

    Args:
        ladders: One chain ladder, a dict of them by line, or a stack.
        interest: A rate or a curve, to add discounted reserves.

    >>> lines = reserving.read_triangles(datasets.path("turkish_motor.csv"))
    >>> reserving.write_workbook(reserving.chain_ladder(lines), "reserves.xlsx")
    >>> reserving.read_triangles("reserves.xlsx") == lines
    True
    """
    import xlsxwriter

    from deplife._files.writing.atomic import replacing

    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"cannot write {os.fspath(path)} as a workbook; end its name with .xlsx")
    if interest is not None and split_interest(interest)[0].ndim:
        raise InputError("interest has several rates; expected one, or a curve")
    lines, failures = _lines(ladders)
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        _write_summary(_Sheet(book, SUMMARY_SHEET, styles), lines, failures, interest)
        taken = {SUMMARY_SHEET.casefold(), "history"}  # Excel keeps the second for itself
        for name, ladder in lines.items():
            own, workings = _sheet_names(name, taken)
            _write_triangle(_Sheet(book, own, styles), ladder.triangle, name if own != name else None)
            _write_workings(_Sheet(book, workings, styles), name, ladder, interest)
    with replacing(path) as stream:
        stream.write(content.getvalue())


def _lines(ladders: object) -> tuple[dict[str, ChainLadder], dict[str, str]]:
    """The ladders by name, and why any others of a stack have no reserve."""
    if isinstance(ladders, ChainLadder):
        ladders = {"line": ladders}
    if not isinstance(ladders, Mapping) or not ladders:
        raise InputError(
            f"ladders is {ladders!r}; expected what chain_ladder gives, or a dict of that by line"
        )
    if len(ladders) > MAX_LINES:
        raise InputError(f"there are {len(ladders):,} lines; a workbook takes up to {MAX_LINES:,}")
    failures = {}
    if isinstance(ladders, ChainLadderStack):
        failures = {
            n: ladders.reasons[n] for n, x in zip(ladders, ladders.reserve, strict=True) if np.isnan(x)
        }
    lines = {str(name): ladders[name] for name in ladders if name not in failures}
    for name, ladder in lines.items():
        if not isinstance(ladder, ChainLadder):
            raise InputError(f"{name} is a {type(ladder).__name__}; expected what chain_ladder gives")
    if (cells := sum(ladder.triangle.values.size for ladder in lines.values())) > MAX_CELLS:
        raise InputError(f"the triangles have {cells:,} cells; a workbook takes up to {MAX_CELLS:,}")
    return lines, failures


def _sheet_names(line: str, taken: set[str]) -> tuple[str, str]:
    """Two free names that Excel allows. The first is the line's own, if it can be."""
    stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", "_", line).strip("' ") or "line"
    stem += "_" * stem.endswith(WORKINGS)
    names = []
    for ending in ("", WORKINGS):
        marks = ("" if k == 1 else f" {k}" for k in range(1, len(taken) + 2))
        tries = (stem[: _LONGEST_NAME - len(mark + ending)].rstrip("' ") + mark + ending for mark in marks)
        names.append(next(name for name in tries if name.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names[0], names[1]


class _Sheet:
    """Writes rows one under another. Text never becomes a formula, and NaN is an empty cell."""

    def __init__(self, book: Any, name: str, styles: Mapping[str, Any]) -> None:
        self.sheet, self._styles, self._row = book.add_worksheet(name), styles, 0
        self.sheet.set_column(0, 0, 26)
        self.sheet.set_column(1, 16_383, 16)

    def row(self, label: object, values: Iterable[object] = (), style: str | Sequence[str] = "text") -> None:
        self._cell(0, label, {"header": "corner", "title": "title"}.get(str(style), "text"))
        for k, value in enumerate(values):
            self._cell(k + 1, value, style if isinstance(style, str) else style[k])
        self._row += 1

    def title(self, text: str) -> None:
        self._row += self._row > 0
        self.row(text, style="title")

    def table(
        self, corner: str, headers: Iterable[object], labels: Iterable[object], rows: Any, style: Any
    ) -> None:
        self.row(corner, headers, "header")
        for k, (label, values) in enumerate(zip(labels, rows, strict=True)):
            self.row(label, values, style if isinstance(style, str) else style[k])

    def _cell(self, column: int, value: Any, style: str) -> None:
        if not isinstance(value, str):
            if math.isfinite(value):
                self.sheet.write_number(self._row, column, value, self._styles[style])
        elif value.startswith("<r>") and value.endswith(
            "</r>"
        ):  # XlsxWriter would take it for its own markup
            self.sheet.write_rich_string(self._row, column, value[:1], value[1:2], value[2:])
        elif value:
            self.sheet.write_string(self._row, column, value, self._styles[style])


def _money(amounts: Floats) -> str:
    return "amount" if np.nanmax(np.abs(amounts), initial=0) >= 1000 else "small"


def _write_summary(
    sheet: _Sheet, lines: Mapping[str, ChainLadder], failures: Mapping[str, str], interest: Interest | None
) -> None:
    headers = ["latest", "ultimate", "reserve", *["discounted"] * (interest is not None)]
    rows = []
    for one in lines.values():
        discounted = [] if interest is None else [one.discounted(interest)]
        errors = [np.nan] * 2 if np.isnan(one._errors).any() else [one.std_error, one.error_within(1)]
        rows.append([one.latest.sum(), one.ultimate, one.reserve, *discounted, *errors])
    figures = np.reshape(rows, (len(lines), len(headers) + 2))
    total = np.append(figures[:, :-2].sum(axis=0), [np.nan] * 2)
    sheet.title("Chain-ladder reserves")
    headers += ["std_error", "error within a year"]
    sheet.table("line", headers, [*lines, "total"], [*figures, total], _money(figures))
    sheet.title("Notes")
    if len(lines) > 1:
        sheet.row("The errors are not added up, as their total depends on how the lines are correlated.")
    for name, reason in failures.items():
        sheet.row(f"{name} has no reserve, and is not in the total: {reason}.")
    sheet.row(f"Written by deplife {__version__}. The cells hold figures, not formulas.")


def _write_triangle(sheet: _Sheet, triangle: Triangle, line: str | None) -> None:
    """With headers that tell a reader the kind of the amounts and both periods."""
    kind, step = (
        "cumulative" if triangle.is_cumulative else "incremental",
        MONTHS[triangle.development_period],
    )
    headers = [f"{step * (j + 1)} months" for j in range(triangle.shape[1])]
    rows: list[list[object]] = triangle.values.tolist()
    if triangle.premium is not None:
        headers.append("premium")
        rows = [[*row, premium] for row, premium in zip(rows, triangle.premium, strict=True)]
    if line is not None:
        headers.append("line")
        rows = [[*row, line] for row in rows]
    sheet.table(
        f"origin {triangle.period} ({kind})", headers, triangle.origins, rows, _money(triangle.values)
    )
    sheet.sheet.freeze_panes(1, 1)


def _write_workings(sheet: _Sheet, name: str, ladder: ChainLadder, interest: Interest | None) -> None:
    origins, money = ladder.triangle.origins, _money(ladder.ultimates)
    period = ladder.triangle.development_period
    _write_factors(sheet, ladder)

    sheet.title("Reserves and errors")
    frame = ladder._shown_frame()
    sheet.table("origin", frame.columns, frame.index, frame.to_numpy(), money)

    sheet.title(f"Cash flows, by future {period}")
    flows = ladder._payments()
    periods = range(1, flows.shape[1] + 1)
    sheet.table("origin", periods, [*origins, "total"], [*flows, flows.sum(axis=0)], money)
    if interest is not None:
        sheet.row("discounted", [ladder.discounted(interest)], money)

    sheet.title(f"Run-off errors, by future {period}")
    errors, has_tail = ladder._run_off, ladder._has_tail
    headers = [*range(1, len(errors) + 1 - has_tail), *["tail"] * has_tail]
    sheet.table("", headers, ["error"], [errors], money)

    sheet.title("Mack's tests")
    tests = list(ladder._links.tests().values())
    rows = [test._figures().values() for test in tests]
    sheet.table("test", ["statistic", "mean", "variance", "p_value"], [t.name for t in tests], rows, "factor")

    sheet.title("Settings")
    settings = {
        "line": name,
        "selection": ladder.selection._describe(),
        "tail": describe(ladder._tail_rule or ladder.tail),
        "variance of a lone link": ladder._variance,
        "interest": _interest(interest),
    }
    for label, setting in settings.items():
        sheet.row(label, [setting])
    sheet.title("Notes")
    for note in ladder.notes or ("none",):
        sheet.row(note)


def _interest(interest: Interest | None) -> str:
    if interest is None:
        return "none"
    rate, curve = split_interest(interest)
    return interest_in_words(float(rate) if curve is None else curve)


def _write_factors(sheet: _Sheet, ladder: ChainLadder) -> None:
    links, origins, count = ladder._links, ladder.triangle.origins, len(ladder.factors)
    steps = [f"step {j}" for j in range(count)]
    sheet.title("Links")
    sheet.table("origin", steps, origins, links.ratios, np.where(links.dropped, "dropped", "factor").tolist())
    if links.dropped.any():
        counts = links.dropped.sum(axis=0).tolist()
        sheet.row("dropped (struck out)", counts, "amount")

    sheet.title("Factors")
    factors = np.append(ladder.factors, ladder.tail)
    sheet.row("", [*steps, "tail"], "header")
    sheet.row(
        "factor", factors, ["typed" if j in ladder.selection.factors else "factor" for j in range(count + 1)]
    )
    sheet.row("to ultimate", np.cumprod(factors[::-1])[::-1], "factor")
    sheet.row("sigma", [*ladder.sigmas, ladder._tail_errors[0]], "factor")
    sheet.row("standard error", [*links.factor_errors(ladder.sigmas), ladder._tail_errors[1]], "factor")
