"""A small book's columns, and ways to read one and see what was said of it."""

import datetime
import warnings
from pathlib import Path
from typing import NamedTuple

from deplife import DeplifeWarning, io
from deplife._base import quantities
from deplife._files.ledger import Ledger
from deplife._files.reading.table import Batch, Column, open_table

TODAY = datetime.date(2024, 12, 31)


def optional(name, kind="number", *aliases, **settings):
    return Column(name, kind, aliases, required=False, **settings)


COLUMNS = [
    optional("id", "text"),
    optional("age", quantity=quantities.AGE),
    optional("sex", "sex", "gender"),
    optional("birth", "date", "dob", between=(datetime.date(1910, 1, 1), TODAY)),
    optional("amount", "number", "pension", quantity=quantities.INCOME),
    optional("term", quantity=quantities.TERM),
    optional("share", quantity=quantities.SHARE),
    optional("escalation", "rate", quantity=quantities.GROWTH),
    optional("frequency", words={"monthly": 12, "yearly": 1}),
    optional("timing", "label", choices=("advance", "arrears")),
    optional("dead", "flag", hints=("deceased",)),
]


class Reading(NamedTuple):
    data: Batch
    ledger: Ledger
    said: str

    def __getitem__(self, name):
        return self.data[name].tolist()


def read(source, *, rows=131_072, **options):
    """`source` is a table, a path, or lines of CSV."""
    if isinstance(source, list):
        Path("book.csv").write_text("\n".join(source) + "\n", encoding="utf-8")
        source = "book.csv"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DeplifeWarning)
        with open_table(source, io.ReadOptions(**options), expect=COLUMNS, others="queried") as table:
            data = Batch.concatenate(list(table.batches(COLUMNS, rows=rows)))
    assert len(caught) <= 1 + ("rejects" in options)
    return Reading(data, table.ledger, " ".join(str(warning.message) for warning in caught))


def with_column(header, *cells, **options):
    return read([f"id,{header}", *(f"P{i},{cell}" for i, cell in enumerate(cells))], **options)
