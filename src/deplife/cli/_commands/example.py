"""`deplife example`: the embedded examples, written out as templates."""

from pathlib import Path
from typing import Annotated

from deplife.cli._parameters import Argument


def example(
    name: Annotated[str | None, Argument("Omit it to list them.")] = None,
    folder: Annotated[Path, Argument("Created if it is missing.", metavar="DIR")] = Path(),
) -> None:
    """Write an example's files to a folder, as templates."""
    from deplife import datasets

    if name is None:
        width = max(map(len, datasets.names()))
        for known in datasets.names():
            print(f"{known:<{width}}  {datasets.describe(known).splitlines()[0]}")
        return
    written = datasets.write(name, folder)
    print(datasets.describe(name), end="\n\n")
    for path in written:
        print(f"Wrote {path}")
