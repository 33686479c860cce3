"""What is added up over a book, batch by batch and partition by partition."""

from dataclasses import dataclass, field
from itertools import zip_longest

from deplife._saved import saved


@saved
@dataclass
class BookTotals:
    """Plain numbers and lists, so that a partition's totals can be kept as JSON.

    `by_product` and `by_age` hold the count and each output column, by product code and by x's age today.
    """

    policies: int = 0
    rejected: int = 0
    sums: dict[str, float] = field(default_factory=dict)
    by_product: dict[str, list[float]] = field(default_factory=dict)
    by_age: dict[str, list[float]] = field(default_factory=dict)
    cash_flows: dict[str, list[float]] = field(default_factory=dict)
    sensitivities: dict[str, float] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def add(self, other: "BookTotals") -> None:
        self.policies += other.policies
        self.rejected += other.rejected
        for mine, theirs in ((self.sums, other.sums), (self.sensitivities, other.sensitivities)):
            for name, value in theirs.items():
                mine[name] = mine.get(name, 0.0) + value
        for lists, others in (
            (self.by_product, other.by_product),
            (self.by_age, other.by_age),
            (self.cash_flows, other.cash_flows),
        ):
            for name, values in others.items():
                lists[name] = [a + b for a, b in zip_longest(lists.get(name, []), values, fillvalue=0.0)]
        self.doubts += [doubt for doubt in other.doubts if doubt not in self.doubts]
