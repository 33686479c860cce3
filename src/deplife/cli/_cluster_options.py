"""The options of the commands that can run on many machines."""

from typing import Annotated, TypeAlias

import typer

Scheduler: TypeAlias = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
]
Workers: TypeAlias = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Run on N Dask workers started on this machine.")
]
