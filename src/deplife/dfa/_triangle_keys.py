"""Triangles as a model file names them: in a file of triangles, or in a listing of transactions."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from deplife._base import checks
from deplife._base.errors import InputError, suggestion
from deplife._files.options import merged
from deplife._files.reading.toml import ReadKeys, rate
from deplife.io import ReadOptions

if TYPE_CHECKING:
    from deplife.reserving import Triangle

_OF_BOTH = ("by", "where", "period", "development_period", "valuation", "absent", "repeated")
_OF_EACH = {
    "triangles": ("cumulative", "upper"),
    "transactions": ("origin", "date", "amount", "year_start"),
}


def scale_of(name: str, given: object) -> float:
    """The key `scale_by`."""
    if given is None:
        return 1.0
    scale = checks.number(name, rate(name, given) if isinstance(given, str) else given)
    checks.number(f"the size of {name}", abs(scale), above=0, maximum=1e30)
    return scale


class TriangleKeys(ReadKeys, kw_only=True):
    """A file with the arguments of `read_triangles` or `read_transactions`, and which lines to take."""

    triangles: str | None = None
    transactions: str | None = None
    line: str | list[str] | None = None
    origin: str | None = None
    date: str | None = None
    amount: str | None = None
    year_start: int | None = None
    cumulative: bool | None = None
    premium: bool | str | None = None
    absent: Literal["gap", "zero"] | None = None
    repeated: Literal["sum"] | None = None
    upper: bool | None = None
    by: str | list[str] | None = None
    where: dict[str, Any] | None = None
    period: str | None = None
    development_period: str | None = None
    valuation: Any = None

    @property
    def file(self) -> str:
        return self.triangles or self.transactions or ""

    def read(self, folder: Path, options: ReadOptions | None) -> "dict[str, Triangle]":
        from deplife import reserving

        kind = self._kind()
        arguments = self._given(*_OF_BOTH, *_OF_EACH[kind])
        if self.premium is not None:
            if isinstance(self.premium, str) != (kind == "transactions"):
                expected = "a file of premiums by origin" if kind == "transactions" else "true or false"
                raise InputError(f"premium is {self.premium!r}; with {kind}, expected {expected}")
            arguments["premium"] = folder / self.premium if isinstance(self.premium, str) else self.premium
        read = getattr(reserving, f"read_{kind}")
        found = read(folder / self.file, options=merged(options, self.options()), **arguments)
        chosen = [self.line] if isinstance(self.line, str) else self.line or found
        for name in chosen:
            if name not in found:
                raise InputError(f"line is {name!r}, which {self.file} lacks; {suggestion(name, found)}")
        return {name: found[name] for name in chosen}

    def _given(self, *keys: str) -> dict[str, Any]:
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    def _kind(self) -> str:
        if len(named := self._given(*_OF_EACH)) != 1:
            raise InputError("expected one file: triangles, or transactions for a listing of payments")
        (kind,), (other,) = named, _OF_EACH.keys() - named
        for key in self._given(*_OF_EACH[other]):
            raise InputError(f'{key} goes with {other}, not with {kind}; try {other} = "{self.file}"')
        # The reader counts the rows of a listing without amounts, and counts are no reserve.
        for key in ("origin", "date", "amount") if kind == "transactions" else ():
            if getattr(self, key) is None:
                raise InputError(f"{key} is missing; expected the header of that column in {self.file}")
        return kind
