"""What became of each column, row and file of an input."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from deplife._base.errors import warn
from deplife._base.lazy import pd
from deplife._base.result import Cells, Section, Summarised
from deplife._saved import saved

_NAMED = 8


@saved
@dataclass(frozen=True, repr=False)
class Ledger(Summarised):
    """The account of one input.

    Attributes:
        name: The file or folder.
        read: For each header that was read, what it was read as.
        units: For each header whose figures were converted, their unit.
        ignored: Headers left on request.
        descriptive: Headers left because they cannot bear on the result.
        unread: Headers left although they could.
        rows: The number of rows that were "used", and of those left out: "totals", "hidden" and "rejected",
            and where there are any, "unchosen" (as by a curve's date) and "later" (than a valuation).
        data_files: In a folder, the number of files that were read.
        other_files: The rest, each with the reason.
        doubts: What was queried, by subject.
    """

    name: str = ""
    read: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    ignored: Sequence[str] = ()
    descriptive: Sequence[str] = ()
    unread: Sequence[str] = ()
    rows: Mapping[str, int] = field(default_factory=dict)
    data_files: int = 0
    other_files: Mapping[str, str] = field(default_factory=dict)
    doubts: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("ignored", "descriptive", "unread"):
            object.__setattr__(self, name, tuple(dict.fromkeys(getattr(self, name))))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each column of the input: its `fate`, what it was read `as`, and any `unit` converted."""
        fates = {
            "read": self.read,
            "ignored": self.ignored,
            "descriptive": self.descriptive,
            "unread": self.unread,
        }
        rows = [
            (h, fate, self.read.get(h), self.units.get(h)) for fate, headers in fates.items() for h in headers
        ]
        return pd.DataFrame(rows, columns=["header", "fate", "as", "unit"]).set_index("header")

    def __repr__(self) -> str:
        return f"<Ledger of {self.name}: {self.rows.get('used', 0):,} rows, {len(self.read):,} columns>"

    def _sections(self) -> Iterable[Section]:
        return [f"Ledger of {self.name}", Cells(["", ""], list(self._facts().items())), *self.doubts.values()]

    def _to_dict(self) -> dict[str, Any]:
        """Plain data, from which `Ledger(**data)` makes it again."""
        return asdict(self)

    def _with_part(self, part: "Ledger", name: str) -> "Ledger":
        """A folder's ledger with that of its file `name`. A doubt names the first file to raise it."""
        own = {subject: f"in {name}, {text}" for subject, text in part.doubts.items()}
        return replace(
            self,
            read={**self.read, **part.read},
            units={**self.units, **part.units},
            ignored=(*self.ignored, *part.ignored),
            descriptive=(*self.descriptive, *part.descriptive),
            unread=(*self.unread, *part.unread),
            rows={
                kind: self.rows.get(kind, 0) + part.rows.get(kind, 0) for kind in {**self.rows, **part.rows}
            },
            doubts={**self.doubts, **{key: text for key, text in own.items() if key not in self.doubts}},
        )

    def _after(self, earlier: "Ledger | None") -> "Ledger":
        """This ledger with that of an earlier reading of the same table, such as for the other sex."""
        if earlier is None:
            return self
        read = {**earlier.read, **self.read}
        return replace(
            self,
            read=read,
            units={**earlier.units, **self.units},
            ignored=[header for header in self.ignored if header not in read],
            descriptive=[header for header in self.descriptive if header not in read],
            unread=[header for header in self.unread if header not in read],
            doubts={**earlier.doubts, **self.doubts},
        )

    def _tell(self) -> None:
        """Give all the doubts as one warning."""
        texts = list(self.doubts.values())
        if len(texts) == 1:
            warn(f"{self.name}: {texts[0]}")
        elif texts:
            warn("\n  ".join([f"{self.name} raises {len(texts)} doubts:", *texts]))

    def _facts(self) -> dict[str, str]:
        """The ledger in words, without the kinds that have no entry."""
        left = {"totals": "left out as totals", "hidden": "left out as hidden", "unchosen": "not chosen"}
        rows = [f"{n:,} {left.get(kind, kind)}" for kind, n in self.rows.items() if n]
        others = [f"{name} ({reason})" for name, reason in self.other_files.items()]
        facts = {
            "Files read": f"{self.data_files:,}" if self.data_files else "",
            "Files left": some(others),
            "Rows": ", ".join(rows),
            "Columns read": some([self._as_read(header) for header in self.read], most=40),
            "Ignored": some(self.ignored, most=40),
            "Descriptive": some(self.descriptive, most=40),
            "Not read": some(self.unread, most=40),
        }
        return {label: text for label, text in facts.items() if text}

    def summary(self) -> str:
        """One line, which names only the columns that were not read as they stand."""
        facts, changed = self._facts(), [self._as_read(header) for header in self.units]
        parts = [f"{self.data_files:,} file{'s' * (self.data_files > 1)}"] if self.data_files else []
        parts += [f"rows: {facts.get('Rows', 'none')}", f"columns: {len(self.read):,} read"]
        parts += [f"converted: {some(changed)}"] if changed else []
        lists = {"ignored": self.ignored, "descriptive": self.descriptive, "not read": self.unread}
        parts += [f"{label}: {some(headers)}" for label, headers in lists.items() if headers]
        parts += [f"files left: {facts['Files left']}"] if self.other_files else []
        return "; ".join(parts)

    def _as_read(self, header: str) -> str:
        name = f" as {self.read[header]}" if self.read[header] != header else ""
        return f"{header}{name} {self.units.get(header, '')}".rstrip()


def some(names: Sequence[str], *, most: int = _NAMED) -> str:
    """The first of `names`, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
