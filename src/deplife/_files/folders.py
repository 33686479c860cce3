"""Which files of a folder are its data."""

import json
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from stat import S_ISDIR
from typing import NamedTuple
from urllib.parse import unquote

from deplife._base.errors import InputError
from deplife._files.ledger import Ledger, some
from deplife._files.options import ReadOptions

MAX_FILES = 1_000_000

_PARQUET = (".parquet", ".pq", ".parq")
_NO_DATA = re.compile(
    r"\.(md|rst|pdf|docx?|html|png|jpg|log|crc|toml|ya?ml|py|r|sh|sql|ipynb|md5|sha256|ini|lock)"
)
_COPY = re.compile(r"(?i) \(\d+\)\.|[ _-](copy|kopie|copie|old|bak|backup)\.|(^|/)(old|backups?|archived?)/")
_NOTES = ("readme", "license", "licence", "notes", "changelog", "manifest", "schema", "metadata", "thumbs")
_EMPTY_IN_FOLDER_NAME = "__HIVE_DEFAULT_PARTITION__"


class Listing(NamedTuple):
    """The data files, relative to the folder and in order, and the folder's ledger before any is read."""

    names: list[Path]
    ledger: Ledger


def list_folder(folder: Path, options: ReadOptions | None = None) -> Listing:
    """The Parquet files of a folder, whatever their names; of a Delta Lake table, the current ones."""
    pattern = options.pattern if options else None
    current = _delta_files(folder) if (folder / "_delta_log").is_dir() else None
    names, others, doubted = [], {}, []
    for name, obstacle in _walk(folder):
        if (
            pattern
            and not obstacle
            and not any(fnmatchcase(n, pattern) for n in (name.as_posix(), name.name))
        ):
            reason, doubtful = "outside the pattern", False
        elif current is not None:
            reason, doubtful = "" if name in current else "not current in the Delta log", False
        else:
            reason, doubtful = (
                (obstacle, not pattern) if obstacle else _reason_to_leave(folder, name, pattern)
            )
        if not reason:
            names.append(name)
        elif reason != "bookkeeping":
            others[name.as_posix()] = reason
        doubted += [f"{name.as_posix()} ({reason})"] if doubtful else []
    if current is not None and (lost := sorted(n for n in current if not (folder / n).is_file())):
        raise InputError(f"{folder}: the Delta log lists {some(list(map(str, lost)))}, which cannot be found")
    if not names:
        left = f" that match {pattern!r}" if pattern else f" but {some(doubted)}" if doubted else ""
        raise InputError(
            f"{folder} has no .parquet files{left}; expected one file, or a folder of Parquet files"
        )
    doubts = (
        {"files": f"not read: {some(doubted)}. Say which files are data with --pattern"} if doubted else {}
    )
    copies = [name.as_posix() for name in sorted(names) if _COPY.search(name.as_posix())]
    if 0 < len(copies) < len(names) and not pattern and current is None:
        doubts["copies"] = f"read, but named like a copy: {some(copies)}. Say which are data with --pattern"
    return Listing(
        sorted(names), Ledger(str(folder), data_files=len(names), other_files=others, doubts=doubts)
    )


def constants(name: Path) -> dict[str, str]:
    """The columns that a partitioned data set keeps in the names of its folders, as in frequency=12/."""
    pairs = (part.split("=", 1) for part in name.parent.parts if "=" in part)
    return {unquote(header): "" if cell == _EMPTY_IN_FOLDER_NAME else unquote(cell) for header, cell in pairs}


def _walk(folder: Path) -> Iterator[tuple[Path, str]]:
    """Each file, through links too, with what keeps it from being read."""
    seen: dict[tuple[int, int], Path] = {}
    pending, links = [Path()], list[Path]()
    while pending or links:
        name = pending.pop() if pending else links.pop(0)  # a file is known by its own name before a link's
        try:
            status = (folder / name).stat()
            entries = sorted(p.name for p in (folder / name).iterdir()) if S_ISDIR(status.st_mode) else None
        except OSError as error:
            if not _is_private(name):
                what = "a broken link" if isinstance(error, FileNotFoundError) else error.strerror
                raise InputError(f"{folder / name} cannot be read ({what}), and may hold data") from None
            continue
        first = seen.setdefault((status.st_dev, status.st_ino or len(seen)), name)
        if len(seen) > MAX_FILES:
            raise InputError(f"{folder} has over {MAX_FILES:,} files, which is the limit")
        if first != name:
            yield name, f"a link to {first.as_posix()}"
        elif entries is None:
            yield name, ""
        elif name.name == "_delta_log" and len(name.parts) > 1:
            raise InputError(f"{folder / name.parent} is a Delta Lake table; read it on its own")
        elif name.name == "metadata" and any(entry.endswith(".metadata.json") for entry in entries):
            raise InputError(
                f"{folder / name.parent} is an Iceberg table; export its current rows to Parquet"
            )
        elif name.name == ".hoodie":
            raise InputError(f"{folder / name.parent} is a Hudi table; export its current rows to Parquet")
        elif name.name not in ("_delta_log", ".git"):
            for entry in reversed(entries):
                (links if (folder / name / entry).is_symlink() else pending).append(name / entry)


def _is_private(name: Path) -> bool:
    return any(part.startswith(".") or (part.startswith("_") and "=" not in part) for part in name.parts)


def _reason_to_leave(folder: Path, name: Path, pattern: str | None) -> tuple[str, bool]:
    """Why a file is not data, if it is not, and whether it might be."""
    path, suffix = folder / name, name.suffix.lower()
    if not path.is_file():
        return "not a file", False
    if suffix in _PARQUET and not _is_private(name):
        return "", False
    with path.open("rb") as stream:
        opening = stream.read(4)
    if _is_private(name) and not (pattern and pattern.startswith(("_", "."))):
        ours = any(part.startswith(".") or part.endswith("metadata") for part in name.parts)
        if opening != b"PAR1" or ours:
            return "bookkeeping", False
        return ("unfinished", True) if "_temporary" in name.parts else ("its name starts with _", not pattern)
    if opening == b"PAR1":  # but part-0.parquet.bak is no more of the book
        is_copy = suffix[1:].isalpha() and suffix not in (
            *_PARQUET,
            ".snappy",
            ".gz",
            ".gzip",
            ".zstd",
            ".zst",
        )
        return (f"Parquet, but named {suffix}", True) if is_copy and not pattern else ("", False)
    if not opening or _NO_DATA.fullmatch(suffix) or name.stem.lower().startswith(_NOTES):
        return "no data", False
    return "not Parquet", True


def _delta_files(folder: Path) -> set[Path]:
    try:
        import deltalake
    except ImportError:
        return _delta_additions(folder)
    try:
        table = deltalake.DeltaTable(folder)
        features = set(table.protocol().reader_features or ()) & {"deletionVectors"}
        if features and table.deletion_vectors().read_all().num_rows:
            raise _beyond_files(folder, "marks deleted rows within its files")
        if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            raise _beyond_files(folder, "keeps its columns under other names")
        paths = table.get_add_actions().column("path").to_pylist()
    except (deltalake.exceptions.DeltaError, OSError) as error:
        raise InputError(f"{folder}: its Delta log cannot be read ({str(error).strip()[:200]})") from None
    return {_within(folder, path) for path in paths}


def _delta_additions(folder: Path) -> set[Path]:
    """The files of a log that is whole and has only ever added."""
    commits = sorted(path for path in (folder / "_delta_log").glob("*.json") if path.stem.isdecimal())
    try:
        texts = [commit.read_text(encoding="utf-8") for commit in commits]
        actions = [json.loads(line) for text in texts for line in text.splitlines() if line.strip()]
        added = {_within(folder, action["add"]["path"]) for action in actions if action.get("add")}
        removes = any(action.get("remove") for action in actions)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder}: its Delta log cannot be read ({error})") from None
    whole = commits and [int(commit.stem) for commit in commits] == list(range(len(commits)))
    if (
        removes
        or not whole
        or any('"deletionVector":{' in t or "columnMapping.physicalName" in t for t in texts)
    ):
        raise InputError(
            f"{folder} is a Delta Lake table, and not all that its files hold is current. "
            "Install deplife with its [delta] extra to read it"
        )
    return added


def _within(folder: Path, path: str) -> Path:
    name = Path(unquote(path))
    if name.is_absolute() or ".." in name.parts or "://" in path:
        raise _beyond_files(folder, "has files outside its folder")
    return name


def _beyond_files(folder: Path, what: str) -> InputError:
    return InputError(f"{folder} is a Delta Lake table that {what}; export its current rows to Parquet")
