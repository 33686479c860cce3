"""What is added up over a book, batch by batch and partition by partition."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from deplife._base.checks import Floats
from deplife._files.ledger import Ledger
from deplife._saved import saved
from deplife.life._books.results.groups import Groups
from deplife.life._valuation.book_kernel import add_padded

_APART = ("figures", "groups", "ledger")


@saved
@dataclass(eq=False)
class BookTotals:
    """Sums that do not depend on how the book was cut.

    Attributes:
        by_product: The count and each output column, by product code; `by_age` likewise by x's age today.
        cash_flows: The whole book's by year, in a result that 0.1 saved.
        amounts: The amounts of the rows "valued" and "rejected"; and the first times count, "counted".
        repeated_ids: The rows with the id of an earlier row of their file.
        dates: The first and the last of the rows' own valuation dates.
        figures: Arrays that a study adds up, each taken to go on with zeros.
    """

    policies: int = 0
    rejected: int = 0
    repeated_ids: int = 0
    sums: dict[str, float] = field(default_factory=dict)
    by_product: dict[str, list[float]] = field(default_factory=dict)
    by_age: dict[str, list[float]] = field(default_factory=dict)
    cash_flows: dict[str, list[float]] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    amounts: dict[str, float] = field(default_factory=dict)
    dates: list[str] = field(default_factory=list)
    figures: dict[str, Floats] = field(default_factory=dict)
    groups: Groups = field(default_factory=Groups)
    ledger: Ledger = field(default_factory=Ledger)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(BookTotals()) | state)

    def add(self, other: "BookTotals") -> None:
        """Add all but the ledger."""
        self.policies += other.policies
        self.rejected += other.rejected
        self.repeated_ids += other.repeated_ids
        for kind in ("sums", "sensitivities", "amounts"):
            mine = getattr(self, kind)
            mine |= {name: mine.get(name, 0.0) + value for name, value in getattr(other, kind).items()}
        for lists, others in ((self.by_product, other.by_product), (self.by_age, other.by_age)):
            for name, values in others.items():
                lists[name] = [a + b for a, b in zip_longest(lists.get(name, []), values, fillvalue=0.0)]
        for name, figure in other.figures.items():
            self.figures[name] = add_padded(self.figures[name], figure) if name in self.figures else figure
        if other.groups.keys:
            self.groups.add(other.groups.keys, other.groups.sums, other.groups.flows)
        self.doubts += [doubt for doubt in other.doubts if doubt not in self.doubts]
        dates = self.dates + other.dates
        self.dates = dates and [min(dates), max(dates)]

    def under(self, prefix: str) -> dict[str, Floats]:
        """The figures whose names start with `prefix`, by the rest of their names."""
        return {name.removeprefix(prefix): x for name, x in self.figures.items() if name.startswith(prefix)}

    def stored(self) -> tuple[dict[str, Any], list[Floats]]:
        """Plain data for JSON, and the arrays that it lists."""
        groups = self.groups
        plain = {name: value for name, value in vars(self).items() if name not in _APART}
        plain |= {"ledger": self.ledger._to_dict(), "figures": list(self.figures)}
        plain["groups"] = {"keys": groups.keys, "sums": list(groups.sums)}
        return plain, [*self.figures.values(), *groups.sums.values(), *[groups.flows] * bool(groups.keys)]

    @classmethod
    def restored(cls, plain: Mapping[str, Any], arrays: list[Floats]) -> "BookTotals":
        figures, rest = dict(zip(plain["figures"], arrays, strict=False)), arrays[len(plain["figures"]) :]
        groups = Groups(
            keys=[tuple(key) for key in plain["groups"]["keys"]],
            sums=dict(zip(plain["groups"]["sums"], rest, strict=False)),
            flows=rest[-1] if rest else np.zeros(0),
        )
        return cls(**{**plain, "figures": figures, "groups": groups, "ledger": Ledger(**plain["ledger"])})


@saved
@dataclass(frozen=True)
class FolderResult:
    totals: BookTotals
    partitions: int
    skipped: int
    sha256: str
