"""The tables of a listing: one file or table, a folder, or several files and folders."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from deplife._base.checks import Progress
from deplife._base.errors import InputError
from deplife._files import folders, inputs
from deplife._files.ledger import Ledger, some
from deplife._files.reading.table import Column, Source, Table, open_table
from deplife.io import ReadOptions
from deplife.reserving._triangles.triangle import Triangle

Lines = dict[str, Triangle]


class Reader(Protocol):
    expected: list[Column]

    def start(self, name: str) -> None:
        """Begin one of several files or folders."""

    def add(self, table: Table, progress: Progress | None, *, is_alone: bool) -> None: ...

    def finish(self, name: str) -> tuple[Lines, dict[str, str]]:
        """The triangles, and the doubts about the whole listing."""


def listed(source: Source) -> list[Source]:
    """The files in a list of them, or else just the source."""
    if not isinstance(source, list | tuple):
        return [source]
    if not source or not all(map(_is_path, source)):
        raise InputError("source is a list, but not of files; give their paths, or join tables into one")
    seen = set()
    for path in source:
        if (place := Path(path).expanduser().resolve()) in seen:
            raise InputError(f"{os.fspath(path)} is given twice; give each file once")
        seen.add(place)
    return list(source)


def read_all(
    sources: Sequence[Source], reader: Reader, options: ReadOptions | None, progress: Progress | None
) -> Lines:
    if len(sources) > 1:
        return _read_several(sources, reader, options, progress)
    if _is_folder(sources[0]):
        ledger = _add_folder(Path(sources[0]), reader, options, progress)
        lines, doubts = reader.finish(ledger.name)
        _tell_of_folder(replace(ledger, doubts={**ledger.doubts, **doubts}))
        return lines
    with open_table(sources[0], options, expect=reader.expected) as table:
        reader.add(table, progress, is_alone=True)
        lines, doubts = reader.finish(table.name)
        for subject, text in doubts.items():
            table.doubt(subject, text)
    return lines


def _read_several(
    paths: Sequence[Source], reader: Reader, options: ReadOptions | None, progress: Progress | None
) -> Lines:
    # Within one record, each file's bad rows get a rejects file of their own, which is none of the inputs.
    with inputs.shared_inputs(), ExitStack() as cleanup:
        files = [inputs.open_input(path, cleanup) for path in paths if not _is_folder(path)]
        if options is not None and options.rejects is not None:
            inputs.refuse_overwriting(Path(options.rejects), files)
        for done, path in enumerate(paths, 1):
            reader.start(os.fspath(path))
            if _is_folder(path):
                _tell_of_folder(_add_folder(Path(path), reader, options, None))
            else:
                with open_table(path, options, expect=reader.expected) as table:
                    reader.add(table, None, is_alone=False)
            if progress is not None:
                progress(done, len(paths))
    name = f"the listing in {some(list(map(os.fspath, paths)))}"
    lines, doubts = reader.finish(name)
    Ledger(name, doubts=doubts)._tell()
    return lines


def _add_folder(
    folder: Path, reader: Reader, options: ReadOptions | None, progress: Progress | None
) -> Ledger:
    if options is not None and options.rejects is not None:
        raise InputError(f"{folder} is a folder, and bad rows can be set aside only from a single listing")
    names, ledger = folders.list_folder(folder, options)
    for done, name in enumerate(names, 1):
        with open_table(
            folder / name, options, expect=reader.expected, constants=folders.constants(name), tell=False
        ) as table:
            reader.add(table, None, is_alone=False)
        ledger = ledger._with_part(table.ledger, name.as_posix())
        if progress is not None:
            progress(done, len(names))
    return ledger


def _is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_folder(source: Source) -> bool:
    return _is_path(source) and Path(source).is_dir()


def _tell_of_folder(ledger: Ledger) -> None:
    inputs.record_folder(ledger)
    ledger._tell()
