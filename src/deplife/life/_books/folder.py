"""A book as a folder of Parquet files, each valued on its own, here or on a cluster.

Beside each output file goes a receipt with a fingerprint of all that it depends on, so that a rerun
can skip it. A receipt is written after its output, so an interruption between the two only costs work.
"""

import hashlib
import json
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from deplife._base.checks import Progress
from deplife._base.cluster import run_tasks
from deplife._base.errors import DeplifeWarning, InputError
from deplife._base.runtime import build_id
from deplife._files import arrow, inputs
from deplife._files.cells.columns import key
from deplife._files.folders import constants, list_folder
from deplife._files.ledger import Ledger
from deplife._files.options import ReadOptions
from deplife._files.writing.atomic import check_target, replacing, write_text
from deplife._files.writing.writers import format_of, table_writer, write_table
from deplife.life._books.basis_text import basis_text
from deplife.life._books.columns import COLUMNS
from deplife.life._books.results.totals import BookTotals, FolderResult
from deplife.life._books.stream import DOUBTED, Request, Write, value_table

if TYPE_CHECKING:
    from distributed import Client

# Readers of Parquet folders pass over names that start with an underscore.
RECEIPTS, REJECTS = "_deplife", "_rejects"
# This one they stop at, so that a mixture of old and new values cannot pass for a finished run.
UNFINISHED = "UNFINISHED.txt"
_UNFINISHED_TEXT = "A run into this folder has not finished, so its values may be a mixture. Run it again.\n"


@dataclass(frozen=True)
class Partition:
    source: Path
    name: Path
    out: Path | None
    rejects: Path | None
    request: Request
    settings: str


def value_folder(
    folder: Path, out: Path | None, request: Request, client: "Client | None", progress: Progress | None
) -> FolderResult:
    names, ledger = list_folder(folder, request.options)
    folder, out = folder.resolve(), out and out.resolve()
    if out is not None:
        _prepare(out, folder)
    if any(_has_premiums(folder, name, request.options) for name in names):
        # Readers take a folder's columns from its first file, so all outputs need this one.
        request = replace(request, basis=request.basis._with(policy={"premium": 0, **request.basis.policy}))
    settings = "" if out is None else _settings(request)
    totals, skipped, digest = request.no_totals(), 0, hashlib.sha256()
    with _places_for_rejects(folder, names, out, request.options.rejects) as (places, set_aside_in):
        tasks = (
            Partition(folder / name, name, out, place, request, settings)
            for name, place in zip(names, places, strict=True)
        )
        for done, (part, was_done, sha256) in enumerate(run_tasks(client, value_partition, tasks)):
            totals.add(part)
            ledger = ledger._with_part(part.ledger, names[done].as_posix())
            skipped += was_done
            digest.update(sha256.encode())
            if progress is not None:
                progress(done + 1, len(names))
    totals.ledger = ledger = _with_counts(ledger, totals)
    inputs.record_folder(ledger)
    if out is not None:
        _finish(out, names)
    if totals.rejected:
        rows = totals.rejected + totals.policies
        totals.doubts.append(f"{totals.rejected:,} of {rows:,} rows set aside in {set_aside_in}")
        if not totals.policies:
            raise InputError(f"every row in {folder} is bad: {totals.doubts[-1]}")
    if not totals.policies:
        raise InputError(f"the Parquet files in {folder} have no rows")
    return FolderResult(totals, len(names), skipped, digest.hexdigest())


def _with_counts(ledger: Ledger, totals: BookTotals) -> Ledger:
    """A doubt names the rows of the first file to raise it, and so adds how many all the files have."""
    counted = {
        subject: f"{ledger.doubts[subject]}. In all, {files:,.0f} files have {rows:,.0f} such rows"
        for subject, (rows, files) in totals.under(DOUBTED).items()
        if files > 1
    }
    return replace(ledger, doubts={**ledger.doubts, **counted})


@contextmanager
def _places_for_rejects(
    folder: Path, names: list[Path], out: Path | None, rejects: inputs.PathLike | None
) -> Iterator[tuple[Sequence[Path | None], Path | None]]:
    """Where each partition sets its bad rows aside, and where they end up: under `out`, or in one file."""
    if rejects is None:
        yield [None] * len(names), None
    elif out is not None:
        yield [_rejects_of(out, name) for name in names], out / REJECTS
    else:
        target = check_target(rejects)
        format_of(target)
        if target.resolve().is_relative_to(folder):
            raise InputError(f"the file for bad rows, {rejects}, must not be within the book {folder}")
        with tempfile.TemporaryDirectory(prefix=".deplife-", dir=target.resolve().parent) as scratch:
            places = [Path(scratch, f"{number}.parquet") for number in range(len(names))]
            yield places, target
            _gather(
                {name: place for name, place in zip(names, places, strict=True) if place.exists()}, target
            )


def _gather(parts: Mapping[Path, Path], target: Path) -> None:
    """An earlier run's file is emptied, lest it pass for this one's."""
    import pyarrow.parquet as pq

    last = ("rejected_file", "rejected_row", "rejected_because")
    if not parts:
        if target.exists():
            write_table(dict.fromkeys(last, arrow.strings([])), target)
        return
    headers = dict.fromkeys(header for part in parts.values() for header in pq.read_schema(part).names)
    in_order = [*(header for header in headers if header not in last), *last]
    with table_writer(target) as writer:
        for name, part in parts.items():
            rows = pq.ParquetFile(part).read()
            own = dict(zip(rows.column_names, rows.columns, strict=True))
            own[last[0]] = pa.repeat(arrow.string(name.as_posix()), len(rows))
            writer.write({header: own.get(header, pa.nulls(len(rows), pa.string())) for header in in_order})


def value_partition(task: Partition) -> tuple[BookTotals, bool, str]:
    """The partition's totals, whether an earlier run had finished it, and its file's hash."""
    if not task.source.is_file():
        raise InputError(f"{task.source} cannot be seen from a worker; all machines must share the folders")
    sha256, footer = _sha256(task.source), _footer(task.source)
    if footer is not None and not footer.num_rows:  # Spark and Dask write such files for empty partitions
        if task.out is not None:
            _remove_results(task.out, task.name)
        return BookTotals(), False, sha256
    if task.out is None:
        return _value_file(task, None), False, sha256
    fingerprint = hashlib.sha256((sha256 + task.settings).encode()).hexdigest()
    if (earlier := _from_receipt(task.out, task.name, fingerprint)) is not None:
        return earlier, True, sha256
    totals = _value_into(task.out, task)
    _write_receipt(task.out, task.name, fingerprint, totals)
    return totals, False, sha256


def _settings(request: Request) -> str:
    """All that a partition's results depend on, but for the partition itself."""
    plain = [
        getattr(request, entry.name)
        for entry in fields(request)
        if entry.name not in ("basis", "options", "studies")
    ]
    options = replace(request.options, rejects=request.options.rejects and REJECTS, pattern=None)
    studies = [study.fingerprint() for study in request.studies]
    return hashlib.sha256(
        repr((build_id(), basis_text(request.basis), plain, options, studies)).encode()
    ).hexdigest()


def _value_file(task: Partition, write: Write | None) -> BookTotals:
    request = replace(task.request, options=replace(task.request.options, rejects=task.rejects))
    with inputs.recording(), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".* rows set aside in ", DeplifeWarning
        )  # told once, for the folder
        return value_table(
            task.source, request, write, partition=task.name.as_posix(), constants=constants(task.name)
        )


def _value_into(out: Path, task: Partition) -> BookTotals:
    output = _output_of(out, task.name)
    # The output's path has these too, and readers refuse a column twice.
    in_path = constants(task.name).keys() & set(task.request.keep)
    for path in filter(None, (output, task.rejects)):
        path.parent.mkdir(parents=True, exist_ok=True)
    with table_writer(output) as writer:
        totals = _value_file(
            task,
            lambda columns: writer.write({name: x for name, x in columns.items() if name not in in_path}),
        )
        _mark_unfinished(out)
    if not totals.rejected:
        _rejects_of(out, task.name).unlink(missing_ok=True)
    if not totals.policies:
        output.unlink()
    return totals


def _write_receipt(out: Path, name: Path, fingerprint: str, totals: BookTotals) -> None:
    receipt, (plain, arrays) = _receipt_of(out, name), totals.stored()
    receipt.parent.mkdir(parents=True, exist_ok=True)
    content = {
        "fingerprint": fingerprint,
        "output": _sha256(_output_of(out, name)) if totals.policies else None,
    }
    if arrays:
        with replacing(receipt.with_suffix(".npz")) as stream:
            np.savez(stream, *arrays)
        content["arrays"] = _sha256(receipt.with_suffix(".npz"))
    write_text(receipt, json.dumps(content | {"totals": plain}))


def _from_receipt(out: Path, name: Path, fingerprint: str) -> BookTotals | None:
    receipt, arrays = _receipt_of(out, name), []
    with suppress(
        OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile
    ):  # one that cannot be used is none
        earlier = json.loads(receipt.read_text(encoding="utf-8"))
        if earlier["fingerprint"] != fingerprint or earlier["output"] != _sha256(_output_of(out, name)):
            return None
        if "arrays" in earlier:
            if earlier["arrays"] != _sha256(receipt.with_suffix(".npz")):
                return None
            with np.load(receipt.with_suffix(".npz"), allow_pickle=False) as file:
                arrays = list(file.values())
        return BookTotals.restored(earlier["totals"], arrays)
    return None


def _footer(source: Path) -> Any:
    """A Parquet file's metadata, or None for a damaged one: the reader will say what is wrong."""
    import pyarrow.parquet as pq

    with suppress(pa.ArrowException, OSError, UnicodeError):
        return pq.read_metadata(source)
    return None


def _has_premiums(folder: Path, name: Path, options: ReadOptions) -> bool:
    footer = _footer(folder / name)
    headers = [*constants(name), *([] if footer is None else footer.schema.names)]
    ignored = set(map(key, options.ignore))
    return "premium" in map(key, options.columns) or any(
        COLUMNS["premium"].fits(header) and key(header) not in ignored for header in headers
    )


def _prepare(out: Path, folder: Path) -> None:
    if out.is_relative_to(folder) or folder.is_relative_to(out):
        raise InputError(f"the output folder {out} and the book {folder} must not hold one another")
    if out.is_file() or (not out.exists() and out.suffix.lower() in (".csv", ".tsv", ".xlsx", ".json")):
        raise InputError(f"{out} names a file; a folder of Parquet files is valued into a folder")
    if out.is_dir() and not (out / RECEIPTS).is_dir() and any(out.iterdir()):
        raise InputError(f"{out} holds other files; choose a new or empty folder, or one from an earlier run")
    (out / RECEIPTS).mkdir(parents=True, exist_ok=True)


def _mark_unfinished(out: Path) -> None:
    (out / UNFINISHED).write_text(_UNFINISHED_TEXT, encoding="utf-8")


def _finish(out: Path, names: list[Path]) -> None:
    """Take out what earlier runs wrote for partitions that have gone."""
    current = {_receipt_of(out, name) for name in names}
    for receipt in set((out / RECEIPTS).rglob("*.json")) - current:
        _remove_results(out, receipt.relative_to(out / RECEIPTS).with_suffix(""))
    (out / UNFINISHED).unlink(missing_ok=True)


def _remove_results(out: Path, name: Path) -> None:
    output, receipt = _output_of(out, name), _receipt_of(out, name)
    if output.exists():
        _mark_unfinished(out)
    for path in (output, _rejects_of(out, name), receipt.with_suffix(".npz"), receipt):
        path.unlink(missing_ok=True)


def _output_of(out: Path, name: Path) -> Path:
    return out / (name if name.suffix.lower() == ".parquet" else name.with_name(name.name + ".parquet"))


def _rejects_of(out: Path, name: Path) -> Path:
    return out / REJECTS / name.with_suffix(".csv")


def _receipt_of(out: Path, name: Path) -> Path:
    return out / RECEIPTS / name.with_name(name.name + ".json")


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
