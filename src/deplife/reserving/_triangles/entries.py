"""Rows and columns of a listing that should not be added up as they stand, such as recoveries."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from deplife._base.checks import Floats
from deplife._files.cells.columns import key, typed
from deplife._files.reading.table import Batch, Column, Table
from deplife.reserving._triangles import axes
from deplife.reserving._triangles.headers import NO_AMOUNT

_ENTRIES = {
    "payments": re.compile(
        r"paid|payments?|pay|pmt|pymt|indemnity|zahlung|odeme|odenen|paiement|reglement|pago"
    ),
    "reserves": re.compile(
        r"reserves?|res|rsv|outstanding|os|estimate|incurred|ruckstellung|muallak|provision"
    ),
    "recoveries": re.compile(
        r"recover(?:y|ies|ed)|recov|salvage|salv|subrogation|subro|refunds?|regress|rucu|sovtaj|recours|recobro"
    ),
    # These may mean something else, and so count only beside payments.
    "receipts": re.compile(r"rec|rcv|rcvy|receipts?|reversal"),
    "premiums": re.compile(r"premiums?|pramie|prim[ea]?"),
}
_MAX_KINDS = 12
_NETTED = ("recoveries", "receipts", "credits")
_SIDES = {"dr": "cr", "db": "cr", "debit": "credit", "soll": "haben", "borc": "alacak"}
_LETTER_SIDES = {"d": "c", "s": "h", "p": "r"}
_SIDE_HEADER = re.compile(r"d[rb]?cr?|cr?d[rb]?|sh|pr|.*(?:debit|credit|sign|soll|trans|entry|movement).*")
# Beside one of these words, "recovery" names no money that has come back.
_ABOUT_RECOVERIES = re.compile(
    r"fees?|costs?|expenses?|reversal|no|not|non|without|date|flag|ind|indicator|status|type|agent"
)


class Entries:
    """The kinds of row in a listing, gathered a batch at a time, as some kinds do not add up."""

    def __init__(self) -> None:
        self._headers: dict[str, str] = {}  # by the name under which each is read
        self._rows: dict[str, Counter[str]] = {}  # by header and label; so are the negative ones
        self._negatives: dict[str, Counter[str]] = {}

    def columns(self, table: Table, amount: str, chosen: Collection[str]) -> list[Column]:
        """Those to read and `see`, as their first cells name kinds. `chosen` headers tell rows apart."""
        starts = {h: cells for h, cells in table.first_cells().items() if key(h) not in map(key, chosen)}
        _doubt_recoveries(table, amount, starts)
        found = [
            header
            for header, cells in starts.items()
            if len(labels := set(cells)) <= _MAX_KINDS and any(_kind(header, label) for label in labels)
        ]
        self._headers = {f"kind of row {k + 1}" if k else "kind of row": h for k, h in enumerate(found)}
        return [Column(name, "label", header=header, blank=True) for name, header in self._headers.items()]

    def see(self, batch: Batch, amounts: Floats) -> None:
        for name, header in self._headers.items():
            codes, labels = batch.labels(name)
            if len(labels) > _MAX_KINDS**2:
                continue
            for tally, counted in ((self._rows, np.abs(amounts) > 0), (self._negatives, amounts < 0)):
                counts = np.bincount(codes[counted] + 1, minlength=len(labels) + 1).tolist()
                tally.setdefault(header, Counter()).update(dict(zip(["", *labels], counts, strict=True)))

    def doubts(self) -> dict[str, str]:
        for header, rows in self._rows.items():
            kinds = {label: _kind(header, label) for label in sorted(rows) if rows[label]}
            is_negative = {label: 2 * self._negatives[header][label] > rows[label] for label in kinds}
            paid = [label for label, kind in kinds.items() if kind == "payments"]
            plain = [label for label, kind in kinds.items() if not kind]
            for label, kind in kinds.items():
                beside = paid or (plain if kind == "recoveries" else [])
                if kind in ("", "payments") or not beside:
                    continue
                payment = max(beside, key=rows.__getitem__)
                # Recoveries with a sign of their own rightly net off the payments.
                if kind not in _NETTED or is_negative[label] == is_negative[payment]:
                    remedy = "If the second are recoveries, make them negative; or choose"
                    return {
                        "kinds of row": f"column {header!r} has both {payment!r} and {label!r}, and their "
                        f"amounts are added up. {remedy if kind in _NETTED else 'Choose'} with --where "
                        f"{typed(header + '=' + payment)}, or give --ignore {typed(header)}"
                    }
        return {}


def _doubt_recoveries(table: Table, amount: str, starts: Mapping[str, list[str]]) -> None:
    """Query a column of recoveries beside amounts that are not said to be net of them."""
    if "net" in axes.words(amount) or _entry(amount) in _NETTED:
        return
    for header, cells in starts.items():
        is_back = _entry(header) == "recoveries" or key(header) in _SIDES.values()
        is_money = NO_AMOUNT.isdisjoint(axes.words(header))
        if header != amount and is_back and is_money and (not cells or header in table.numeric_headers()):
            table.doubt(
                "recoveries",
                f"column {header!r} is not read, so {amount!r} may be gross of it. For net amounts, take it "
                f"off in the file; if none are wanted, give --ignore {typed(header)}",
            )


def _kind(header: str, label: str) -> str:
    """As `_entry`, with a ledger's debits as payments."""
    sides = _SIDES | (_LETTER_SIDES if _SIDE_HEADER.fullmatch(key(header)) else {})
    word = key(label)
    return "payments" if word in sides else "credits" if word in sides.values() else _entry(label)


def _entry(label: str) -> str:
    """The kind of entry that a label names. A "recovery payment" is a recovery."""
    # "Professional indemnity" is a class of business.
    words = [word for k, word in enumerate(axes.words(label)[:3]) if word != "indemnity" or not k]
    kinds = [kind for kind, pattern in _ENTRIES.items() if any(map(pattern.fullmatch, words))]
    if "recoveries" in kinds and any(map(_ABOUT_RECOVERIES.fullmatch, words)):
        return ""
    return kinds[-1] if kinds else ""
