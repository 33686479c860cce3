"""A status that says what kind of member a row is, and so should leave its value as it is."""

import re

import numpy as np

from deplife._files.cells.columns import key
from deplife.life._books.columns import is_status
from deplife.life._books.rows.cells import Cells

_KINDS = re.compile(
    r"((pensioner|annuitant|retire[de]|deferred|preserved|depend[ae]nt|widow(er)?|spouse|child|beneficiary"
    r"|active|inpayment|inforce|member)s?)+"
)


def describes(word: str) -> bool:
    return _KINDS.fullmatch(key(word)) is not None


def check(cells: Cells) -> None:
    """Reject or query the rows whose status would bear on their value."""
    if "membership" not in cells:
        return
    codes, words = cells.batch.labels("membership")
    commences = cells.given("deferral", "retirement_age", "commencement_date")
    doubtful = []
    for code, word in enumerate(words):
        if is_status(word):
            cells.require("membership", codes != code, "a kind of member, as in the first rows")
        elif not describes(word) or (not commences and re.search("deferred|preserved", key(word))):
            doubtful.append(code)
    if (rows := np.isin(codes, doubtful)).any():
        cells.query(
            "membership",
            rows,
            f"the status {words[codes[rows.argmax()]]!r} is not read, and the row is valued as its "
            "other columns say. Leave such rows out, give a deferred member's retirement age, "
            "or confirm with --ignore",
        )
