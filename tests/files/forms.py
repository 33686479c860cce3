"""One table, saved in each of the ways that people and their programs save tables.

A table is a list of rows, the header first. Cells are str, int, float, date, or None for an empty one.
"""

import csv
import datetime
import gzip
import io
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import xlwt
from odf import opendocument, table, text


def load(path):
    """A clean CSV file as such a table."""

    def typed(cell):
        if cell == "" or (cell[0] == "0" and cell.isdecimal() and len(cell) > 1):
            return cell or None
        for kind in (int, float, datetime.date.fromisoformat):
            try:
                return kind(cell)
            except ValueError:
                pass
        return cell

    header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return [header, *([typed(cell) for cell in row] for row in rows)]


def spelt(cell, *, decimal=".", group="", date="%Y-%m-%d"):
    if isinstance(cell, int | float):
        grouped = group and not (isinstance(cell, int) and cell < 2200)  # years are never grouped
        plain = format(Decimal(repr(cell)), ",f" if grouped else "f")
        return plain.translate({ord(","): group, ord("."): decimal})
    return "" if cell is None else cell.strftime(date) if isinstance(cell, datetime.date) else cell


def delimited(rows, *, separator=",", newline="\n", quoting=csv.QUOTE_MINIMAL, **spelling):
    sink = io.StringIO()
    writer = csv.writer(sink, delimiter=separator, lineterminator=newline, quoting=quoting)
    writer.writerows([spelt(cell, **spelling) for cell in row] for row in rows)
    return sink.getvalue()


def titled(rows):
    return [["Valuation, year end 2024"], ["As at:", "2024-12-31"], [], *rows]


def with_total(rows):
    sums = [sum(c for c in column if isinstance(c, int | float)) for column in zip(*rows[1:], strict=True)]
    return [*rows, ["Total", *(total or None for total in sums[1:])]]


def with_margins(rows):
    return [[], *([None, *row, None] for row in rows[:3]), [None] * (len(rows[0]) + 2), []] + [
        [None, *row, None] for row in rows[3:]
    ]


def xlsx(rows, *, cover=False):
    book = openpyxl.Workbook()
    if cover:
        book.active.append(["Prepared for the board"])
    sheet = book.create_sheet("Data") if cover else book.active
    for row in rows:
        sheet.append(row)
    sink = io.BytesIO()
    book.save(sink)
    return sink.getvalue()


def xls(rows):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    sheet = book.add_sheet("Data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *([date] if isinstance(cell, datetime.date) else []))
    sink = io.BytesIO()
    book.save(sink)
    return sink.getvalue()


def ods(rows):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for row in rows:
        line = table.TableRow()
        for cell in row:
            if isinstance(cell, int | float):
                element = table.TableCell(valuetype="float", value=cell)
            elif isinstance(cell, datetime.date):
                element = table.TableCell(valuetype="date", datevalue=cell.isoformat())
            else:
                element = table.TableCell(**({} if cell is None else {"valuetype": "string"}))
                element.addElement(text.P(text=cell or ""))
            line.addElement(element)
        sheet.addElement(line)
    book.spreadsheet.addElement(sheet)
    sink = io.BytesIO()
    book.write(sink)
    return sink.getvalue()


def parquet(rows):
    def column(cells):
        mixed = len({isinstance(cell, str) for cell in cells if cell is not None}) > 1
        return [spelt(cell) for cell in cells] if mixed else list(cells)

    sink = io.BytesIO()
    pq.write_table(pa.table({name: column(cells) for name, *cells in zip(*rows, strict=True)}), sink)
    return sink.getvalue()


def _text(encoding="utf-8", change=list, **style):
    return ".csv", lambda rows: delimited(change(rows), **style).encode(encoding)


def _edited(edit, **style):
    return ".csv", lambda rows: edit(delimited(rows, **style)).encode()


def _headers(change):
    return _text(change=lambda rows: [[change(header) for header in rows[0]], *rows[1:]])


_CONTINENTAL = {"separator": ";", "decimal": ",", "newline": "\r\n"}

FORMS = {
    "clean": _text(),
    "byte-order mark": _text("utf-8-sig"),
    "utf-16 with tabs": _text("utf-16", separator="\t", newline="\r\n"),
    "utf-16 without a mark": _text("utf-16-be"),
    "crlf": _text(newline="\r\n"),
    "cr": _text(newline="\r"),
    "no last line end": _edited(str.rstrip),
    "bars": _text(separator="|"),
    "semicolons": _text(separator=";"),
    "sep= line": _edited(lambda text: "sep=;\n" + text, separator=";"),
    "all quoted": _text(quoting=csv.QUOTE_ALL),
    "spaces round cells": _edited(lambda text: text.replace(",", " , ")),
    "separator ends each row": _edited(lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1)),
    "empty cells left off": _edited(
        lambda text: "".join(line.rstrip(",") + "\n" for line in text.splitlines())
    ),
    "title": _text(change=titled),
    "total": _text(change=with_total),
    "footnote": _text(change=lambda rows: [*rows, [], ["Source: policy system, extract of 3 January"]]),
    "empty rows and columns": _text(change=with_margins),
    "capital headers": _headers(str.upper),
    "spaced headers": _headers(lambda header: f" {header.replace('_', ' ').title()} "),
    "thousands": _text(group=",", date="%m/%d/%Y"),
    "quoted decimal commas": _text(decimal=","),
    "turkish excel": _text(
        "cp1254",
        lambda rows: [["Şirket kayıtları"], *with_total(rows)],
        group=".",
        date="%d.%m.%Y",
        **_CONTINENTAL,
    ),
    "hungarian excel": _text(
        "cp1250",
        lambda rows: [["Időszak végén"], [], *rows],
        group="\xa0",
        date="%Y. %m. %d.",
        **_CONTINENTAL,
    ),
    "month names": _text(date="%d %b %Y"),
    "gzip": (".gz", lambda rows: gzip.compress(delimited(rows).encode())),
    "parquet": (".parquet", parquet),
    "xlsx": (".xlsx", xlsx),
    "xlsx with cover, title and total": (".xlsx", lambda rows: xlsx(titled(with_total(rows)), cover=True)),
    "xlsx with margins": (".xlsx", lambda rows: xlsx(with_margins(rows))),
    "xlsx of text": (".xlsx", lambda rows: xlsx([[spelt(c, decimal=",") for c in row] for row in rows])),
    "xlsx named csv": (".csv", xlsx),
    "xls": (".xls", xls),
    "ods": (".ods", ods),
}


def save(rows, form, folder, stem="data"):
    suffix, content = FORMS[form]
    path = folder / f"{stem}{suffix}"
    path.write_bytes(content(rows))
    return path
