"""Valuing a book of policies, and its result."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from deplife._base import checks
from deplife._base.checks import Progress
from deplife._base.errors import InputError, suggestion, warn
from deplife._base.result import Cells, Section, Summarised
from deplife._files import inputs
from deplife._files.arrow import from_numpy
from deplife._files.inputs import PathLike
from deplife._files.options import ReadOptions
from deplife._files.reading.table import Source
from deplife._files.writing.writers import table_writer
from deplife.life._books.basis import Basis
from deplife.life._books.basis_file import read_basis
from deplife.life._books.columns import PRODUCTS
from deplife.life._books.folder import FolderResult, value_folder
from deplife.life._books.stream import Request, value_table
from deplife.life._books.totals import BookTotals

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


class NotWorkedOutError(InputError, AttributeError):
    """A result that was not asked for. As an AttributeError, it lets `hasattr` say so."""


@dataclass(frozen=True, repr=False, eq=False)
class BookValuation(Summarised):
    """A valued book: its totals, and each policy's value. `result["value"]` is a column of `to_frame()`.

    >>> result = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"))
    >>> result.policies, list(result.to_frame())
    (500, ['id', 'value', 'independent'])
    """

    basis: Basis
    _totals: BookTotals
    _values: pa.Table | None = None
    _folder: FolderResult | None = None

    @property
    def policies(self) -> int:
        """The number of policies valued."""
        return self._totals.policies

    @property
    def rejected(self) -> int:
        """The number of bad rows set aside."""
        return self._totals.rejected

    @property
    def totals(self) -> Mapping[str, float]:
        """The sum of each column: value and independent, and any of lower, upper and premium."""
        return dict(self._totals.sums)

    @property
    def ratio(self) -> float | None:
        """The total value over the total for independent lives, or None if that is 0."""
        sums = self._totals.sums
        return sums["value"] / sums["independent"] if sums["independent"] else None

    @property
    def cash_flows(self) -> "pd.DataFrame":
        """Expected payments, not discounted, by year from today (1 is the first), if they were asked for."""
        import pandas as pd

        return pd.DataFrame(self._cash_flow_columns()).set_index("year")

    @property
    def sensitivities(self) -> Mapping[str, float]:
        """The change in the total value for each change of assumption, if they were asked for."""
        if not self._totals.sensitivities:
            raise NotWorkedOutError(
                "sensitivities were not worked out; pass sensitivities=True to value_book"
            )
        return {
            name: total - self._totals.sums["value"] for name, total in self._totals.sensitivities.items()
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each policy, in the book's order."""
        frame: pd.DataFrame = self._held().to_pandas()
        return frame

    def _sections(self) -> Iterator[Section]:
        yield from self.basis._sections()
        yield f"Policies: {self.policies:,}"
        if self.rejected:
            yield f"Rejected: {self.rejected:,}"
        yield Cells(["", "total"], [[name.capitalize(), f"{x:,.2f}"] for name, x in self.totals.items()])
        if self.ratio is not None:
            yield f"Ratio to independence: {self.ratio:.4f}"
        if self._totals.sensitivities:
            yield from (f"With {name}: {change:+,.2f}" for name, change in self.sensitivities.items())

    def __len__(self) -> int:
        return self.policies

    def __getitem__(self, column: str) -> "pd.Series[Any]":
        names = self._held().column_names
        if column not in names:
            raise KeyError(f"there is no column {column!r}; {suggestion(column, names)}")
        series: pd.Series[Any] = self._held().select([column]).to_pandas()[column]
        return series

    def __repr__(self) -> str:
        value, independent = self.totals["value"], self.totals["independent"]
        return f"<BookValuation of {self.policies:,} policies: {value:,.2f}, independent {independent:,.2f}>"

    def _held(self) -> pa.Table:
        if self._values is None:
            raise InputError("the values went to `out` and were not kept; read them from there")
        return self._values

    def _cash_flow_columns(self) -> dict[str, Any]:
        flows = self._totals.cash_flows
        if not flows:
            raise NotWorkedOutError("cash flows were not worked out; pass cash_flows=True to value_book")
        years = max(len(np.trim_zeros(values, "b")) for values in flows.values())
        columns = {
            name: np.pad(np.array(values[:years]), (0, years - len(values[:years])))
            for name, values in flows.items()
        }
        return {"year": np.arange(1, years + 1), **columns}

    def _by_product(self) -> dict[str, list[Any]]:
        groups = self._totals.by_product
        present = [code for code, count in enumerate(groups["policies"]) if count]
        columns = {
            name: [[*values, 0.0, 0.0, 0.0][code] for code in present] for name, values in groups.items()
        }
        return {"product": [list(PRODUCTS)[code] for code in present], **columns}


def value_book(
    table: Source,
    basis: Basis | PathLike,
    *,
    out: PathLike | None = None,
    bounds: bool = False,
    cash_flows: bool = False,
    sensitivities: bool = False,
    interest_shift: float = 0.01,
    options: ReadOptions | None = None,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> BookValuation:
    """Value every policy of a book, beside its value for independent lives.

    Args:
        table: A file, a folder of Parquet files, a pandas, polars or Arrow table, or a dict of arrays.
        basis: A `Basis`, or the path of a basis file.
        out: A file (for a folder, a folder) to stream the values to. Memory then does not grow with the
            book, and the result holds only totals. A folder's values are never held.
        bounds: Add the columns `lower` and `upper`.
        cash_flows: Work out the expected payments by year.
        sensitivities: Revalue with interest up and down by `interest_shift`, and 20% lighter mortality.
        client: A dask.distributed client, whose workers read and write a folder's files.

    >>> result = life.value_book(datasets.path("book.csv"), datasets.path("basis.toml"))
    >>> result.totals["value"] > 0
    True
    """
    shift = checks.number("interest_shift", interest_shift, above=0, below=0.5)
    with inputs.recording():  # so that `out` cannot overwrite an input
        if isinstance(basis, str | os.PathLike):
            basis = read_basis(basis)
        if not isinstance(basis, Basis):
            raise InputError(f"basis is {basis!r}; expected a Basis, or the path of a basis file")
        request = Request(basis, bool(bounds), bool(cash_flows), shift if sensitivities else None, options)
        return run(table, request, out, client, progress, keep=True)


def is_folder(table: Source) -> bool:
    return (
        isinstance(table, str | os.PathLike) and os.fspath(table) != "" and Path(table).expanduser().is_dir()
    )


def run(
    table: Source,
    request: Request,
    out: PathLike | None,
    client: "Client | None",
    progress: Progress | None,
    *,
    keep: bool,
) -> BookValuation:
    folder, values = None, None
    if is_folder(table):
        folder = value_folder(
            Path(table).expanduser(),
            None if out is None else Path(out).expanduser(),
            request,
            client,
            progress,
        )
        totals = folder.totals
    elif client is not None:
        raise InputError(
            "a cluster values a folder of Parquet files, one to a task; this book is not a folder"
        )
    elif out is not None:
        with table_writer(out) as writer:
            totals = value_table(table, request, writer.write, progress)
    else:
        batches: list[pa.Table] = []

        def hold(columns: dict[str, Any]) -> None:
            if keep:
                batches.append(
                    pa.table({name: c if name == "id" else from_numpy(c) for name, c in columns.items()})
                )

        totals = value_table(table, request, hold, progress)
        values = pa.concat_tables(batches) if keep else None
    for doubt in totals.doubts:
        warn(doubt)
    return BookValuation(request.basis, totals, values, folder)
