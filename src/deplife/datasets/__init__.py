"""Small data sets and model files that come with deplife, each with its source."""

import os
from pathlib import Path

from deplife._base.errors import InputError, suggestion
from deplife._files.writing.atomic import replacing
from deplife.datasets._registry import Example, examples

__all__ = ["describe", "names", "path", "write"]

_FOLDER = Path(__file__).parent / "data"


def names() -> list[str]:
    """The names of the examples.

    >>> "reserve" in datasets.names()
    True
    """
    return list(examples())


def describe(name: str) -> str:
    """What an example is, its files, and where its figures come from.

    >>> print(datasets.describe("trha"))
    The Turkish TRHA 2011 life table, ages 50 to 90.
    Files: trha_2011_ages_50_90.csv
    Source: ...
    """
    example = _find(name)
    return f"{example.description}\nFiles: {', '.join(example.files)}\nSource: {example.credit}"


def path(file: str) -> Path:
    """Where one of the examples' files is.

    >>> datasets.path("turkish_motor.csv").is_file()
    True
    """
    known = sorted({name for example in examples().values() for name in example.files})
    if file not in known:
        raise InputError(f"no example has a file {file!r}; {suggestion(file, known)}")
    return _FOLDER / file


def write(name: str, folder: str | os.PathLike[str]) -> list[Path]:
    """Copy an example's files into `folder` and return their paths. An edited copy is never replaced.

    >>> [file.name for file in datasets.write("value", "work")]
    ['book.csv', 'basis.toml']
    """
    contents = {Path(folder, file): path(file).read_bytes() for file in _find(name).files}
    for target, content in contents.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(
                f"{target} exists and differs from the example; move it, or choose another folder"
            )
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file; expected a folder")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for target, content in contents.items():
        with replacing(target) as stream:
            stream.write(content)
    return list(contents)


def _find(name: str) -> Example:
    if name in names():
        return examples()[name]
    raise InputError(f"there is no example {name!r}; {suggestion(name, names())}")
