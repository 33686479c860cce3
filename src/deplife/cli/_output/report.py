"""A result as one HTML page that needs nothing else: no script, no font, no request."""

import base64
import io
import math
import shlex
import warnings
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from html import escape
from importlib.resources import files

from deplife._files.inputs import Input
from deplife._version import __version__
from deplife.cli._output.result import Facts, Plot, Run, Table, Written
from deplife.cli._output.text import as_text, assumptions_shown, printable, text_columns
from deplife.plots import report_axes

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
# A drawing with more marks than this is smaller, and quicker to open, as pixels.
_LARGEST_SVG_BYTES = 400_000
_PAGE_CHARACTERS = 120
_PANEL_ROWS = 20
_LONGEST_LISTING = 200
# Column names as a reader who has never seen the program would have them.
_HEADERS = {
    "aic": "AIC",
    "bic": "BIC",
    "ks": "KS",
    "ks p value": "KS p-value",
    "loglik": "log-likelihood",
    "p value": "p-value",
    "q75": "75%",
    "q95": "95%",
    "std": "standard deviation",
    "std error": "standard error",
    "t": "t statistic",
    "tvar": "TVaR",
    "value at risk": "VaR",
}


def page(run: Run) -> str:
    """The whole report."""
    result = run.result
    # First, as drawing may add warnings.
    figures = "\n".join(_figure(plot, wide=plot.wide or len(result.plots) == 1) for plot in result.plots)
    appendix = [section for section in result.sections if isinstance(section, Table) and section.report_only]
    facts = [f"deplife {__version__}", datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")]
    if run.seed is not None:
        facts.append(f"seed {run.seed}")
    body = [
        f'<header><p class="command">deplife {run.command}</p><h1>{_text(result.title)}</h1>',
        f"<p>{' · '.join(facts)}</p></header>",
        _section("Warnings", _list(run.warnings), kind="warnings"),
        _section("Assumptions", _pairs(assumptions_shown(result))),
        *(_part(section) for section in result.sections if not any(section is table for table in appendix)),
        _section("Plots", figures and f'<div class="plots">{figures}</div>'),
        *(
            _section(f"Appendix: {table.title[:1].lower()}{table.title[1:]}", _table(table))
            for table in appendix
        ),
        *(_section(f"Ledger of {ledger.name}", _pairs(ledger._facts())) for ledger in run.ledgers),
        _section("Inputs", "\n".join([_command_line(run), *map(_input, run.inputs)])),
    ]
    style = files("deplife.cli._output").joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{_text(result.title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
            *filter(None, body),
            "</main>\n</body>\n</html>\n",
        ]
    )


def _text(value: object) -> str:
    return escape(as_text(value))


def _section(title: str, content: str, *, kind: str = "") -> str:
    heading = f"<h2>{_text(title)}</h2>" if title else ""
    return content and f'<section class="{kind}">{heading}\n{content}\n</section>'


def _part(section: Table | Facts | str) -> str:
    if isinstance(section, Written):
        return ""
    if isinstance(section, str):
        return "\n".join(f"<p>{_text(paragraph)}</p>" for paragraph in section.split("\n"))
    if isinstance(section, Facts):
        return _section(section.title, _pairs(section.items, kind="figures"))
    return _section(section.title, _table(section))


def _list(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{'<br>'.join(map(_text, item.splitlines()))}</li>" for item in items)
    return entries and f"<ul>{entries}</ul>"


def _pairs(items: Mapping[str, object], *, kind: str = "") -> str:
    texts = {_text(name): _text(value) for name, value in items.items()}
    if any(len(text) > 24 for text in texts.values()):
        kind = ""
    pairs = "\n".join(f"<div><dt>{name}</dt><dd>{text}</dd></div>" for name, text in texts.items())
    return pairs and f'<dl class="{kind}">{pairs}</dl>'


def _table(table: Table) -> str:
    """A long, narrow table is set in panels side by side, and a wide one in smaller type."""
    columns = text_columns(table)
    classes = [' class="number"' if column.numeric else "" for column in columns]

    def row(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(classes, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in pairs) + "</tr>"

    head = row("th", (_HEADERS.get(column.header, column.header) for column in columns))
    rows = [row("td", cells) for cells in zip(*(column.cells for column in columns), strict=True)]
    width = sum(3 + max(map(len, [*column.header.split(), *column.cells, ""])) for column in columns)
    panels = 1 if table.total or len(rows) <= _PANEL_ROWS else min(max(_PAGE_CHARACTERS // width, 1), 3)
    height = max(math.ceil(len(rows) / panels), 1)
    kind = " ".join(["total"] * table.total + ["dense"] * (width > 0.9 * _PAGE_CHARACTERS))
    bodies = ("\n".join(rows[i : i + height]) for i in range(0, max(len(rows), 1), height))
    tables = "".join(f'<table class="{kind}"><thead>{head}</thead><tbody>{b}</tbody></table>' for b in bodies)
    note = f'<p class="note">{_text(table.note)}</p>' if table.note else ""
    return f'<div class="{"panels" if panels > 1 else "scroll"}">{tables}</div>{note}'


def _command_line(run: Run) -> str:
    return f'<div class="input"><p><code>{_text(shlex.join(["deplife", *run.arguments]))}</code></p></div>'


def _input(source: Input) -> str:
    """A file's name and hash; and a basis or a model in full, since it is the assumptions."""
    name = f"<p><strong>{_text(source.name)}</strong> · {source.size:,} bytes</p>"
    notes = f'<p class="note">{_text("; ".join(source.notes))}</p>' if source.notes else ""
    lines = [_text(line.expandtabs(4)) for line in source.text.strip().splitlines()]
    content = "<pre>" + "\n".join(lines) + "</pre>" if 0 < len(lines) <= _LONGEST_LISTING else ""
    return f'<div class="input">{name}<p><code>SHA-256 {source.sha256()}</code></p>{notes}{content}</div>'


def _figure(plot: Plot, *, wide: bool) -> str:
    with report_axes(wide=wide) as (figure, ax), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        plot.draw(ax)
        if ax.get_title(loc="left").casefold() == plot.title.casefold():
            ax.set_title("", loc="left")
        kind, image = "svg+xml", io.BytesIO()
        figure.savefig(image, format="svg", dpi=180, metadata={"Date": None, "Creator": None})
        if image.tell() > _LARGEST_SVG_BYTES:
            kind, image = "png", io.BytesIO()
            figure.savefig(image, format="png", dpi=180)
    source = f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"
    title = escape(printable(plot.title))
    caption = f"<figcaption>{_text(plot.caption)}</figcaption>" if plot.caption else ""
    picture = f'<img alt="{title}" src="{source}">'
    return f'<figure class="{"wide" * wide}"><h3>{title}</h3>{picture}{caption}</figure>'
