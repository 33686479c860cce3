"""Two books matched by id."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from deplife._base.errors import InputError, warn
from deplife._files.cells.columns import key, typed
from deplife._files.ledger import some
from deplife._files.options import ReadOptions
from deplife._files.reading.table import Batch, Column, NoRowsError, Source, open_table
from deplife.life._books.columns import COLUMNS

if TYPE_CHECKING:
    import pandas as pd

REASON = "reason"

# These are searched for in a reason's key. DID and DIR are deaths in deferment and in retirement; DIS is
# left out, as it is a disability as often as a death in service.
_DEATH = re.compile(
    r"death|died|dead|deceas|mortal|deth|deces|decede|vefat|verstorben|elhunyt|fallec"
    r"|^(?:d|dth|dec|decd|dcd|dcsd|di[dr]|tod|olum|halal)$"
)
_NO_DEATH = re.compile(r"(?:^no[nt]?|otherthan|except)(?:by|a)?(?:death|dead|died|deceas|mortal)")
_OTHER_EXIT = re.compile(
    r"transfer|cetv|laps|surrender|commut|trivial|retire|matur|expir|withdr|refund|cancel|terminat|resign"
    r"|leav|left|buy|bought|lumpsum|cash|ceas|optout|optedout|migrat|moved|marri|sold|paidup|gone"
    rf"|^other|^(?:term|pension|policy|contract)?end(?:ed|of|$)|{_NO_DEATH.pattern}"
)


def ids_of(batch: Batch, book: str) -> "pd.Index[Any]":
    import pandas as pd

    if "id" not in batch:
        raise InputError(
            f"the {book} book has no id column, and books are matched by id; give --column id=HEADER"
        )
    ids: pd.Index[Any] = pd.Index(batch.text("id").to_numpy(zero_copy_only=False), dtype=object)
    if (empty := ids == "").any():
        raise InputError(
            f"the {book} book has no id in row {batch.rows[empty.argmax()]}; every row needs one"
        )
    return ids


def joined(parts: "list[pd.Index[Any]]", book: str) -> "pd.Index[Any]":
    """A whole book's ids, each of which must come once."""
    ids = parts[0].append(parts[1:])
    if not ids.is_unique:
        repeated = list(map(repr, ids[ids.duplicated()].unique()))
        raise InputError(
            f"ids repeat in the {book} book: {some(repeated)}. Books are matched by id, so each comes once"
        )
    return ids


def check_match(gone: "pd.Index[Any]", new: "pd.Index[Any]", matched: int) -> None:
    """Refuse books whose ids are written differently, which would pass for exits and new entrants."""
    spelt = {_bare(text): text for text in gone}
    alike = next(((spelt[_bare(text)], text) for text in new if _bare(text) in spelt), None)
    if alike:
        raise InputError(
            f"the id {alike[0]!r} in the old book does not match {alike[1]!r} in the new one; "
            "write ids alike in both"
        )
    if not matched:
        raise InputError(
            f"no id of the old book, such as {gone[0]!r}, matches one of the new book, such as {new[0]!r}"
        )


def deaths_among(
    exits: Source,
    id_header: str,
    ids: "pd.Index[Any]",
    stayed: NDArray[np.bool_],
    bereaved: NDArray[np.bool_],
    options: ReadOptions,
) -> tuple[NDArray[np.bool_], dict[str, str]]:
    """Which of the old book's rows left by death, and in words which reasons counted as what.

    A `bereaved` row shows a death in its new record.
    """
    columns = [
        Column("id", "text", (id_header, *COLUMNS["id"].aliases)),
        Column(REASON, "label", ("exit_reason", "reason_for_exit", "cause", "exit_type")),
    ]
    with open_table(exits, options, expect=columns, may_lose="none") as table:
        try:
            data = table.read(columns)
        except NoRowsError:  # nobody left
            return np.zeros(len(ids), np.bool_), {}
        listed, (codes, reasons) = ids_of(data, "exits"), data.labels(REASON)
        places = ids.get_indexer(listed)
        deadly = [bool(_DEATH.search(word)) and not _NO_DEATH.search(word) for word in map(key, reasons)]
        is_death = np.array(deadly)[codes]
        data.reject(listed.duplicated(), "id", "each id once")
    if (unknown := places < 0).any():
        strangers = some(list(map(repr, listed[unknown])))
        warn(f"{table.name} lists ids that do not match any in the old book: {strangers}")
    if (still := ~unknown & stayed[places] & ~(is_death & bereaved[places])).any():
        warn(
            f"{table.name} lists ids that are still in the new book, whose records there were used: "
            + some(list(map(repr, listed[still])))
        )
    died = np.zeros(len(ids), np.bool_)
    died[places[is_death & ~unknown]] = True
    counts = np.bincount(codes[~unknown & ~stayed[places]], minlength=len(reasons)).tolist()
    counted = {text: f"{text} ({count:,})" for text, count in zip(reasons, counts, strict=True) if count}
    deaths = [text for text, dead in zip(reasons, deadly, strict=True) if dead and text in counted]
    others = [text for text in counted if text not in deaths]
    if unclear := [text for text in others if not _OTHER_EXIT.search(key(text))]:
        warn(
            f"{table.name} has reasons that are not known, which count as gone and not as deaths: "
            f"{some([counted[text] for text in unclear])}. Say what each is, as with "
            f"--codes {typed(f'{REASON}={unclear[0]}:death')} or :other"
        )
    kinds = {"Exits counted as deaths": deaths, "Exits counted as gone": others}
    return died & ~stayed, {
        name: some([counted[t] for t in own], most=20) for name, own in kinds.items() if own
    }


def _bare(text: str) -> str:
    return text.casefold().removesuffix(".0").replace(" ", "").lstrip("0")
