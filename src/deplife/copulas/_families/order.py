"""Coordinates that have names, and the risks that they are to stand for."""

from collections.abc import Sequence

from deplife._base.errors import warn
from deplife.copulas._families.copula import Copula


def _plain(names: Sequence[str]) -> list[str]:
    return [name.strip().casefold() for name in names]


def out_of_order(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether some label is one of `names`, but stands in another's place."""
    own = _plain(names)
    return any(label in own and label != name for label, name in zip(_plain(labels), own, strict=False))


def _matched(copula: Copula, names: Sequence[str]) -> list[str] | None:
    """`names` in the order of the coordinates, if they are just the copula's labels, or its file's names."""
    own = copula.labels or copula._columns
    for theirs, ours in ((list(own), list(names)), (_plain(own), _plain(names))):
        if sorted(theirs) == sorted(set(ours)) and len(theirs) == len(ours):
            return [names[ours.index(name)] for name in theirs]
    return None


def _warn_of_position(copula: Copula, names: Sequence[str]) -> None:
    if out_of_order(copula._columns, names):
        warn(
            f"{copula._file} was fitted to {', '.join(copula._columns)}, but its coordinates stand for "
            f"{', '.join(names)}; list them in the file's order"
        )


def stood_for(copula: Copula, names: Sequence[str]) -> list[str]:
    """Which of `names` each coordinate stands for: by name if all match, and otherwise by position."""
    if (order := _matched(copula, names)) is None:
        _warn_of_position(copula, names)
    return order or list(names)


def arranged(copula: Copula, names: Sequence[str]) -> tuple[Copula, list[str]]:
    """The copula and `names` in one order: theirs, unless it is a nest or blocks, which keep their own."""
    order = stood_for(copula, names)
    places = [order.index(name) for name in names]
    if order == list(names) or (moved := copula._permuted(places)) is None:
        return copula, order
    columns = copula._columns and [copula._columns[k] for k in places]
    return moved._saved_as(copula._file, columns), list(names)


def in_order(copula: Copula, names: Sequence[str]) -> Copula:
    """`arranged`, for names that cannot move."""
    copula, order = arranged(copula, names)
    if order != list(names):
        _warn_of_position(copula, names)
    return copula


def in_words(copula: Copula, names: Sequence[str]) -> str:
    """The copula with the `names` of its coordinates, in their order, and the file that it came from."""
    source = f"; from {copula._file}" * bool(copula._file)
    if own := copula._columns:
        by_name = _plain(own) == _plain(names)
        source += ", by name" if by_name else f", by position: its own names are {', '.join(own)}"
    return copula._in_words(names) + source
