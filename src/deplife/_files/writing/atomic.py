"""Files that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from deplife._base.errors import InputError
from deplife._files.inputs import PathLike, refuse_overwriting

_held: ContextVar[dict[Path, Path | None] | None] = ContextVar("deplife_held", default=None)


def check_target(path: PathLike) -> Path:
    """The path to write to, or an error that says why it cannot be written."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: permission denied")
    refuse_overwriting(target)
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream to a new file beside `path`, which takes its place if the block ends without an error."""
    target = check_target(path)
    if target.exists() and not target.is_file():  # a pipe or a device must not be renamed over
        with target.open("wb") as device:
            yield device
        return
    final = target.resolve()  # write through a link, and keep the link
    draft = final.with_name(f".{final.name[:40]}.{os.urandom(4).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            with suppress(OSError):
                shutil.copymode(final, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        refuse_overwriting(target)
        if (held := _held.get()) and held.get(final, draft) is None:
            held[final] = draft.replace(draft.with_suffix(".held.tmp"))
        else:
            draft.replace(final)
    except OSError as error:
        if error.errno is not None and error.filename in (None, str(draft)):
            error.filename = str(target)
        raise
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def holding(paths: Iterable[Path]) -> Iterator[None]:
    """Files written to `paths` within this block take their places only if it ends without an error."""
    held: dict[Path, Path | None] = dict.fromkeys(path.expanduser().resolve() for path in paths)
    token = _held.set(held)
    try:
        yield
        for final, draft in held.items():
            if draft:
                draft.replace(final)
    finally:
        _held.reset(token)
        for draft in filter(None, held.values()):
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8, all or nothing."""
    with replacing(path) as stream:
        stream.write(text.encode("utf-8", "replace"))
