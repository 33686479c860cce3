"""Which columns of a file `deplife copula` joins."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.errors import InputError
from deplife._files.cells.columns import key
from deplife._files.options import ReadOptions
from deplife._files.reading.leftovers import describes, names_record
from deplife._files.reading.table import Column, Table, open_table
from deplife.copulas import MAX_FIT_DIM

# No amounts have these headers. Under those of other records the cells decide.
_IDENTIFIER = re.compile(r"(.*[ _.-])?(id|no)\.?|index|row|#|column 1|unnamed: 0", re.IGNORECASE)
_RISING = 10  # whole numbers in order, before that is taken for no accident
_TIME = re.compile(r"(.*[\W_])?(year|yr|date|month|quarter|period|yıl|év|jahr|ay|uy)", re.IGNORECASE)
_COUNT = re.compile(
    r"(.*[\W_])?(counts?|frequency|(number|no\.?|n|num)[ _]of[\W_].*)|(n|num)_.*", re.IGNORECASE
)


class Observed(NamedTuple):
    names: list[str]
    x: Floats
    censored: NDArray[np.bool_] | None


def read_sample(source: Path, use: list[str], censored: list[str], options: ReadOptions) -> Observed:
    """The columns in `use`, or else those of numbers that identify nothing."""
    flags = _flags(censored)
    with open_table(source, options, expect=[Column(name) for name in use]) as table:
        names = use or _likely_headers(table, {key(flag) for flag in flags.values()})
        if not 2 <= len(set(names)) == len(names) <= MAX_FIT_DIM:
            raise InputError(
                f"{table.name}: the columns to use are {', '.join(map(repr, names)) or 'none'}; "
                f"expected from 2 to {MAX_FIT_DIM} different columns of numbers, named with --use"
            )
        if strangers := set(flags) - set(map(key, names)):
            raise InputError(
                f"--censored names {min(strangers)!r}; expected one of {', '.join(map(repr, names))}"
            )
        columns = table.read([*map(Column, names), *(Column(flag, "flag") for flag in set(flags.values()))])
        if len(columns) < 3:
            raise InputError(f"{table.name} has {len(columns)} usable rows; expected at least 3")
        for name in names:
            if np.ptp(columns[name]) == 0:
                raise InputError(
                    f"{table.name}: column {name!r} is constant; name the columns to use with --use"
                )
        if not use:
            _query(table, {name: columns[name] for name in names})
    marks = [
        columns[flags[key(name)]] == 1 if key(name) in flags else np.zeros(len(columns), bool)
        for name in names
    ]
    return Observed(
        names, np.column_stack([columns[name] for name in names]), np.column_stack(marks) if flags else None
    )


def _flags(censored: list[str]) -> dict[str, str]:
    flags: dict[str, str] = {}
    for pair in censored:
        name, _, flag = (part.strip() for part in pair.partition("="))
        if not (name and flag) or flags.setdefault(key(name), flag) != flag:
            raise InputError(
                f"--censored is {pair!r}; expected HEADER=FLAG once for a column, such as loss=at_limit"
            )
    return flags


def _names_record(header: str) -> bool:
    return names_record(header) and key(header) != "claim"  # as often its amount as its number


def _likely_headers(table: Table, flags: set[str]) -> list[str]:
    cells = table.first_cells()

    def identifies(header: str) -> bool:
        whole = [int(cell) for cell in cells[header] if cell.strip().isdecimal()]
        rising = len(whole) == len(cells[header]) >= _RISING and whole == sorted(set(whole))
        return bool(_IDENTIFIER.fullmatch(header) or (_names_record(header) and rising))

    numeric = [header for header in table.numeric_headers() if key(header) not in flags]
    table.descriptive(*filter(identifies, numeric))
    return [header for header in numeric if not identifies(header)]


def _query(table: Table, columns: dict[str, Floats]) -> None:
    """Point out the columns that were taken only for holding numbers, but may not be losses."""
    whole = {name: values for name, values in columns.items() if (values == np.round(values)).all()}
    counts = [name for name in whole if _COUNT.fullmatch(name)]
    for name, values in whole.items():
        if _TIME.fullmatch(name) or (values.min() >= 1950 and values.max() <= 2050):
            kind = "years or periods"
        elif (np.diff(values) == 1).all() and not all(
            v.min() == 1 and v.max() == len(v) for v in columns.values()
        ):
            kind = "a numbering of the rows"
        elif name in counts and len(counts) < len(columns):
            kind = "counts beside amounts"
        elif (_names_record(name) and name not in counts) or describes(name):
            kind = "identifiers"
        else:
            continue
        _doubt(table, name, kind)
    if len(columns) > 2:
        total = np.sum(list(columns.values()), axis=0)
        for name, values in columns.items():
            if np.allclose(2 * values, total, rtol=1e-3, atol=0):
                _doubt(table, name, "the sum of the others")


def _doubt(table: Table, name: str, kind: str) -> None:
    table.doubt(
        name,
        f"column {name!r} is joined like the others, but looks like {kind}. "
        "Name the columns with --use, or leave it with --ignore",
    )
