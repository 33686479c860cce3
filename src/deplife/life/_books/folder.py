"""A book as a folder of Parquet files, each valued on its own, here or on a cluster.

Beside each output file goes a receipt with a fingerprint of all that it depends on, so that a rerun
can skip it. A receipt is written after its output, so an interruption between the two only costs work.
"""

import hashlib
import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa

from deplife._base.checks import Progress
from deplife._base.cluster import run_tasks
from deplife._base.errors import DeplifeWarning, InputError
from deplife._files import inputs
from deplife._files.cells.columns import expected_keys, header_key, key
from deplife._files.options import ReadOptions
from deplife._files.writing.atomic import write_text
from deplife._files.writing.writers import table_writer
from deplife._saved import saved
from deplife._version import __version__
from deplife.life._books.basis_file import basis_text
from deplife.life._books.columns import COLUMNS
from deplife.life._books.stream import Request, value_table
from deplife.life._books.totals import BookTotals

if TYPE_CHECKING:
    from distributed import Client

# Readers of Parquet folders pass over names that start with an underscore.
RECEIPTS, REJECTS = "_deplife", "_rejects"
_EMPTY_IN_FOLDER_NAME = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Partition:
    source: Path
    name: Path
    out: Path | None
    request: Request
    settings: str


@saved
@dataclass(frozen=True)
class FolderResult:
    totals: BookTotals
    partitions: int
    skipped: int
    sha256: str


def value_folder(
    folder: Path, out: Path | None, request: Request, client: "Client | None", progress: Progress | None
) -> FolderResult:
    folder, out = folder.resolve(), out and out.resolve()
    names = sorted(
        name
        for name in (
            path.relative_to(folder)
            for path in folder.rglob("*")
            if path.suffix.lower() in (".parquet", ".pq")
        )
        if not any(part.startswith((".", "_")) for part in name.parts) and (folder / name).is_file()
    )
    if not names:
        raise InputError(f"{folder} has no .parquet files; a book is one file, or a folder of Parquet files")
    options = request.options or ReadOptions()
    if out is not None:
        _prepare(out, folder, names)
    elif options.rejects is not None:
        raise InputError("bad rows of a folder are set aside under its output folder, so give --out")
    if any(_has_premiums(folder / name, options) for name in names):
        # Readers take a folder's columns from its first file, so all outputs need this one.
        request = replace(
            request, basis=replace(request.basis, policy={"premium": 0, **request.basis.policy})
        )
    choices = replace(options, rejects=options.rejects and REJECTS)
    asked = (request.bounds, request.cash_flows, request.interest_shift, choices)
    settings = f"{__version__}\n{basis_text(request.basis)}\n{asked}"
    tasks = (Partition(folder / name, name, out, request, settings) for name in names)
    totals, skipped, digest = BookTotals(), 0, hashlib.sha256()
    for done, (part, was_done, sha256) in enumerate(run_tasks(client, value_partition, tasks), start=1):
        totals.add(part)
        skipped += was_done
        digest.update(sha256.encode())
        if progress is not None:
            progress(done, len(names))
    if totals.rejected and out is not None:
        rows = totals.rejected + totals.policies
        totals.doubts.append(f"{totals.rejected:,} of {rows:,} rows set aside in {out / REJECTS}")
        if not totals.policies:
            raise InputError(f"every row in {folder} is bad: {totals.doubts[-1]}")
    if not totals.policies:
        raise InputError(f"the Parquet files in {folder} have no rows")
    return FolderResult(totals, len(names), skipped, digest.hexdigest())


def value_partition(task: Partition) -> tuple[BookTotals, bool, str]:
    """The partition's totals, whether an earlier run had finished it, and its file's hash."""
    if not task.source.is_file():
        raise InputError(f"{task.source} cannot be seen from a worker; all machines must share the folders")
    sha256 = _sha256(task.source)
    footer = _footer(task.source)
    if footer is not None and not footer.num_rows:  # Spark and Dask write such files for empty partitions
        if task.out is not None:
            _remove_results(task.out, task.name)
        return BookTotals(), False, sha256
    if task.out is None:
        with inputs.recording():
            return _value_file(task, task.request, lambda columns: None), False, sha256
    output, receipt = _output_of(task.out, task.name), _receipt_of(task.out, task.name)
    fingerprint = hashlib.sha256((sha256 + task.settings).encode()).hexdigest()
    with suppress(OSError, ValueError, KeyError, TypeError):  # a receipt that cannot be used is no receipt
        earlier = json.loads(receipt.read_text(encoding="utf-8"))
        if earlier["fingerprint"] == fingerprint and earlier["output"] == _sha256(output):
            return BookTotals(**earlier["totals"]), True, sha256

    request, options = task.request, task.request.options
    rejects = task.out / REJECTS / task.name.with_suffix(".csv")
    if options is not None and options.rejects is not None:
        rejects.parent.mkdir(parents=True, exist_ok=True)
        request = replace(request, options=replace(options, rejects=rejects))
    for path in (output, receipt):
        path.parent.mkdir(parents=True, exist_ok=True)
    with inputs.recording(), warnings.catch_warnings(), table_writer(output) as writer:
        # That is told once, for the folder.
        warnings.filterwarnings("ignore", ".* rows set aside in ", DeplifeWarning)
        totals = _value_file(task, request, writer.write)
    if not totals.rejected:
        rejects.unlink(missing_ok=True)
    if not totals.policies:
        output.unlink()
    content: dict[str, Any] = {
        "fingerprint": fingerprint,
        "output": _sha256(output) if totals.policies else None,
        "totals": asdict(totals),
    }
    write_text(receipt, json.dumps(content))
    return totals, False, sha256


def _footer(source: Path) -> Any:
    """A Parquet file's metadata, or None for a damaged one: the reader will say what is wrong."""
    import pyarrow.parquet as pq

    with suppress(pa.ArrowException, OSError, UnicodeError):
        return pq.read_metadata(source)
    return None


def _has_premiums(source: Path, options: ReadOptions) -> bool:
    known, footer = expected_keys([COLUMNS["premium"]], options.columns), _footer(source)
    headers = [] if footer is None else footer.schema.names
    return any(key(known.get(header_key(header), "")) == "premium" for header in headers)


def _value_file(task: Partition, request: Request, write: Callable[[dict[str, Any]], None]) -> BookTotals:
    """Value a file, with the columns that a partitioned data set keeps in folder names: frequency=12/."""
    import pyarrow.parquet as pq

    known = expected_keys(list(COLUMNS.values()), (request.options or ReadOptions()).columns)
    pairs = (folder.split("=", 1) for folder in task.name.parent.parts if "=" in folder)
    named = {
        unquote(header): "" if cell == _EMPTY_IN_FOLDER_NAME else unquote(cell)
        for header, cell in pairs
        if header_key(unquote(header)) in known
    }
    table = None
    if named:
        with suppress(pa.ArrowException, OSError, UnicodeError), pq.ParquetFile(task.source) as file:
            table = None if named.keys() <= set(file.schema_arrow.names) else file.read()
    if table is None:
        return value_table(task.source, request, write, may_lose="all")
    columns = named | dict(zip(table.column_names, table.columns, strict=True))
    try:
        return value_table(columns, request, write, may_lose="all")
    except InputError as error:
        raise InputError(f"{task.source}: {error}") from None


def _prepare(out: Path, folder: Path, names: list[Path]) -> None:
    """Make the output folder, and take out what earlier runs wrote for partitions that have gone."""
    if out.is_relative_to(folder) or folder.is_relative_to(out):
        raise InputError(f"the output folder {out} and the book {folder} must not hold one another")
    if out.is_file() or (not out.exists() and out.suffix.lower() in (".csv", ".tsv", ".xlsx", ".json")):
        raise InputError(f"{out} names a file; a folder of Parquet files is valued into a folder")
    if out.is_dir() and not (out / RECEIPTS).is_dir() and any(out.iterdir()):
        raise InputError(f"{out} holds other files; choose a new or empty folder, or one from an earlier run")
    (out / RECEIPTS).mkdir(parents=True, exist_ok=True)
    current = {_receipt_of(out, name) for name in names}
    for receipt in set((out / RECEIPTS).rglob("*.json")) - current:
        _remove_results(out, receipt.relative_to(out / RECEIPTS).with_suffix(""))


def _remove_results(out: Path, name: Path) -> None:
    for path in (_output_of(out, name), out / REJECTS / name.with_suffix(".csv"), _receipt_of(out, name)):
        path.unlink(missing_ok=True)


def _output_of(out: Path, name: Path) -> Path:
    return out / (name if name.suffix.lower() == ".parquet" else name.with_name(name.name + ".parquet"))


def _receipt_of(out: Path, name: Path) -> Path:
    return out / RECEIPTS / name.with_name(name.name + ".json")


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
