"""A result as plain text, which reads as well in a log or an email as on a terminal."""

import shutil
import textwrap
import unicodedata
from collections.abc import Mapping

from deplife.cli._output.result import Facts, Run, Table
from deplife.cli._output.text import TextColumn, as_text, assumptions_shown, printable, text_columns

_INDENT, _GAP = "  ", "  "
_PROSE_WIDTH = 100


def summary(run: Run) -> str:
    """The title, the assumptions and inputs, then each section."""
    result = run.result
    setting = [
        *assumptions_shown(result).items(),
        *([("Seed", str(run.seed))] if run.seed is not None else []),
    ]
    setting += [("Input", "; ".join([source.name, *source.notes])) for source in run.inputs if source.notes]
    setting += [("Ledger", f"{ledger.name}; {ledger.summary()}") for ledger in run.ledgers]
    blocks = [[printable(result.title), *_pairs(setting)]]
    for section in result.sections:
        if isinstance(section, str):
            blocks.append(_wrapped(section, ""))
        elif isinstance(section, Facts):
            blocks.append([printable(section.title), *_facts(section.items)])
        elif not section.report_only:
            blocks.append([printable(section.title), *_table(section), *_wrapped(section.note, _INDENT)])
    return "\n\n".join("\n".join(line.rstrip() for line in block if line) for block in blocks)


def _wrapped(text: str, indent: str, *, first: str | None = None) -> list[str]:
    wrapper = textwrap.TextWrapper(
        max(min(shutil.get_terminal_size((_PROSE_WIDTH, 0)).columns, _PROSE_WIDTH), len(indent) + 30),
        initial_indent=indent if first is None else first,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [line for paragraph in text.split("\n") for line in wrapper.wrap(printable(paragraph))]


def _pairs(pairs: list[tuple[str, object]]) -> list[str]:
    width = max((_width(printable(name)) for name, _ in pairs), default=0)
    lines = []
    for name, value in pairs:
        label = _INDENT + _padded(printable(name), width, right=False) + _GAP
        lines += _wrapped(as_text(value), " " * _width(label), first=label) or [label]
    return lines


def _facts(items: Mapping[str, object]) -> list[str]:
    texts = {name: as_text(value) for name, value in items.items()}
    figures = {name for name, text in texts.items() if " " not in text and text.lstrip("+-")[:1].isdigit()}
    width = max((len(texts[name]) for name in figures), default=0)
    return _pairs([(name, text.rjust(width) if name in figures else text) for name, text in texts.items()])


def _table(table: Table) -> list[str]:
    """Columns that do not fit the terminal go below, with the first column repeated."""
    columns = [_column_lines(column, table.total) for column in text_columns(table)]
    if not columns:
        return []
    room = shutil.get_terminal_size((160, 0)).columns - len(_INDENT)
    panels = [[columns[0]]]
    for column in columns[1:]:
        needed = sum(_width(lines[0]) + len(_GAP) for lines in panels[-1]) + _width(column[0])
        if needed > room and len(panels[-1]) > 1:
            panels.append([columns[0]])
        panels[-1].append(column)
    lines = []
    for panel in panels:
        lines += [" ", *(_INDENT + _GAP.join(cells) for cells in zip(*panel, strict=True))]
    return lines[1:]


def _column_lines(column: TextColumn, total: bool) -> list[str]:
    width = max(_width(text) for text in [column.header, *column.cells])
    lines = [column.header, "-" * width, *column.cells]
    if total and column.cells:
        lines.insert(-1, "-" * width)
    return [_padded(line, width, right=column.numeric) for line in lines]


def _padded(text: str, width: int, *, right: bool) -> str:
    space = " " * (width - _width(text))
    return space + text if right else text + space


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
