"""The one value that a command builds. The frame shows it on a terminal, as JSON or as a report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife._files.inputs import Input
    from deplife._files.ledger import Ledger


@dataclass(frozen=True)
class Table:
    """A DataFrame, or a dict of columns. An index that is not 0, 1, 2… is shown as the first column.

    `formats` maps a column to a format such as ",.0f" or ".1%". `total` marks the last row as the total.
    `report_only` keeps a long table off the terminal, and puts it in the report's appendix.
    """

    title: str
    columns: Any
    _: KW_ONLY
    formats: Mapping[str, str] = field(default_factory=dict)
    note: str = ""
    total: bool = False
    report_only: bool = False


@dataclass(frozen=True)
class Facts:
    """Named figures, one to a line."""

    title: str
    items: Mapping[str, object]


class Written(str):
    """A line that says where a file went. It is for the terminal, and no part of a report."""

    __slots__ = ()


@dataclass(frozen=True)
class Plot:
    """A plot that is drawn only for a report. `wide` gives it the page's whole width."""

    title: str
    draw: Callable[["Axes"], object]
    _: KW_ONLY
    caption: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Result:
    """What a command found. A string among the `sections` is a paragraph; `data` is what --json prints.

    With `rounded`, people see the fitted parameters in the assumptions to six digits. JSON keeps them whole.
    """

    title: str
    sections: Sequence[Table | Facts | str] = ()
    _: KW_ONLY
    assumptions: Mapping[str, object] = field(default_factory=dict)
    rounded: bool = False
    plots: Sequence[Plot] = ()
    data: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """A result with the circumstances that make it repeatable."""

    arguments: Sequence[str]
    result: Result
    inputs: Sequence["Input"]
    seed: int | None
    warnings: Sequence[str]
    ledgers: Sequence["Ledger"] = ()

    @property
    def command(self) -> str:
        return self.arguments[0]
