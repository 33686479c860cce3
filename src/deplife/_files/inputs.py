"""Opening input files, and a record of them for reports and for the rule that none is overwritten."""

import hashlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from deplife._base.errors import InputError
from deplife._files.ledger import Ledger

PathLike: TypeAlias = str | os.PathLike[str]

_EXAMPLES = Path(__file__).parent.parent / "datasets" / "data"


@dataclass
class Input:
    """A file that was read. `notes` say what the reader made of it, where it was not plain."""

    name: str
    path: Path
    size: int
    notes: list[str] = field(default_factory=list)
    text: str = ""
    """The content of a basis or model file."""
    ledgers: dict[str, Ledger] = field(default_factory=dict)
    """By name, the account of each table that was read from it."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def sha256(self) -> str:
        with self.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass
class _Record:
    outputs: list[Path]
    copies: ExitStack
    inputs: dict[str, Input] = field(default_factory=dict)
    listed: list[Input] = field(default_factory=list)
    claimed: set[Path] = field(default_factory=set)
    folders: list[Ledger] = field(default_factory=list)


_record: ContextVar[_Record | None] = ContextVar("deplife_inputs", default=None)


@contextmanager
def recording(*, outputs: Iterable[Path] = ()) -> Iterator[list[Input]]:
    """List each file that is read within. None of them can be written, or be among `outputs`."""
    with ExitStack() as copies:
        record = _Record(list(outputs), copies)
        token = _record.set(record)
        try:
            yield record.listed
        finally:
            _record.reset(token)


def record_folder(ledger: Ledger) -> None:
    """Add a folder's ledger to those that a command shows. A file's gets there by being read."""
    if record := _record.get():
        record.folders.append(ledger)


def ledgers() -> list[Ledger]:
    """The ledger of every table and folder that has been recorded."""
    record = _record.get()
    return (
        [*(own for file in record.listed for own in file.ledgers.values()), *record.folders] if record else []
    )


def shared_inputs() -> AbstractContextManager[object]:
    """Within this, standard input can be opened more than once."""
    return nullcontext() if _record.get() else recording()


def open_input(path: PathLike, cleanup: ExitStack) -> Input:
    """Check that `path` can be read. A pipe, or "-", is copied to a temporary file, to be read again."""
    name, record = os.fspath(path), _record.get()
    if record and name in record.inputs:
        return record.inputs[name]
    try:
        place = _rereadable(name, record.copies if record else cleanup)
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file") from None
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(f"{name}: {error.strerror}") from None
    shown = (
        "standard input" if name == "-" else f"{place.name} (example)" if place.parent == _EXAMPLES else name
    )
    source = Input(shown, place, place.stat().st_size)
    if record:
        for output in record.outputs:
            refuse_overwriting(output, [source])
        record.inputs[name] = source
        record.listed.append(source)
    return source


def read_bytes(path: PathLike, *, limit: int, what: str) -> tuple[Input, bytes]:
    """The whole of a file that should be small."""
    with ExitStack() as cleanup:
        source = open_input(path, cleanup)
        if source.size > limit:
            raise InputError(f"{source.name} has {source.size:,} bytes; the limit for {what} is {limit:,}")
        return source, source.path.read_bytes()


def refuse_overwriting(target: Path, inputs: Iterable[Input] = ()) -> None:
    """Raise if `target` is one of `inputs`, or a recorded input, under any name."""
    record = _record.get()
    if target.exists():
        for source in [*inputs, *(record.listed if record else [])]:
            if source.path.exists() and target.samefile(source.path):
                raise InputError(f"{target} is an input, and is never overwritten; choose another name")


def unclaimed(target: Path, *, claim: bool) -> Path:
    """`target`, or a numbered name beside it if this run has already claimed it for another input."""
    record, free, number = _record.get(), target, 1
    while record and free in record.claimed:
        number += 1
        free = target.with_stem(f"{target.stem}-{number}")
    if record and claim:
        record.claimed.add(free)
    return free


def _rereadable(name: str, cleanup: ExitStack) -> Path:
    with ExitStack() as reading:
        if name == "-":
            stream = sys.stdin.buffer
        else:
            path = Path(name).expanduser()
            mode = path.stat().st_mode
            if stat.S_ISDIR(mode):
                raise InputError(f"{name or '.'} is a folder; expected a file")
            if stat.S_ISCHR(mode):
                raise InputError(f"{name} is a device; expected a file")
            stream = reading.enter_context(path.open("rb"))
            if stat.S_ISREG(mode):
                return path
        copy = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="deplife-")), "input")
        with copy.open("wb") as sink:
            shutil.copyfileobj(stream, sink, 1 << 20)
        return copy
