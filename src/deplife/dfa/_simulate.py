"""Running a model's paths, here or on a cluster.

The paths are cut into ranges, and those into pieces, by sizes that depend on the model alone. Each
path's random numbers depend on its number, and totals are added in order. So the result does not
depend on threads or workers, and a range that is lost with its worker can simply be run again.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.cluster import run_tasks
from deplife._base.errors import InputError, warn
from deplife._base.runtime import core
from deplife.dfa._model import Model
from deplife.dfa._path_totals import Frame, PathTotals
from deplife.dfa._plan import Plan, claims_per_path
from deplife.dfa._result import Result, result_of
from deplife.distributions import Distribution

if TYPE_CHECKING:
    from distributed import Client

MAX_PATHS = 10**12
MAX_KEPT = 500_000_000

_PILOT_PATHS = 512
_BLOCK = 256
_DRAWS_PER_PIECE = 1 << 16
_PIECES_PER_RANGE = 512
_DRAWS_PER_RANGE = 1 << 26


class _Range(NamedTuple):
    model: Model
    frame: Frame
    seed: int
    first: int
    size: int
    keep: bool


def _draws_per_path(model: Model) -> int:
    return model.years * (len(model._sources) + 1 + int(claims_per_path(model)))


def _piece_size(model: Model) -> int:
    return _BLOCK * math.ceil(_DRAWS_PER_PIECE / (_BLOCK * _draws_per_path(model)))


def _range_size(model: Model) -> int:
    """Few enough paths that Ctrl-C is soon heard, however large the model."""
    piece = _piece_size(model)
    return piece * min(_PIECES_PER_RANGE, math.ceil(_DRAWS_PER_RANGE / (piece * _draws_per_path(model))))


def _run_range(task: _Range) -> tuple[PathTotals, Floats]:
    centres, scales = task.frame.centres.tolist(), task.frame.scales.tolist()
    sums, years, counts, paths = core.dfa.run_paths(
        Plan(task.model, task.seed),
        centres,
        scales,
        task.seed,
        task.first,
        task.size,
        _piece_size(task.model),
        True,
        task.keep,
    )
    with np.errstate(all="ignore"):
        return PathTotals.of_pieces(sums, years, counts), paths


def _require_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("equity overflows in this model; check its returns, growth rates and claims")


def _frame(model: Model, seed: int, paths: int) -> Frame:
    """Where each year's equity lies, judged from the first few paths."""
    plan, size, ones = Plan(model, seed), min(paths, _PILOT_PATHS), [1.0] * model.years
    equity = np.sort(core.dfa.run_paths(plan, ones, ones, seed, 0, size, size, False, True)[3][:, 1:], axis=0)
    _require_finite(equity)
    centres, spread = equity[size // 2], equity[size * 3 // 4] - equity[size // 4]
    return Frame(
        centres, np.maximum(spread / 2, 1e-6 * (np.abs(centres) + plan.market * plan.shares.max()) + 1e-30)
    )


def warn_of_doubts(model: Model) -> None:
    model._warn_of_covers()
    parts: dict[str, Any] = {**model.assets, **model.claims}
    sources = {name: part.distribution for name, part in parts.items()}
    for name, source in [*sources.items(), ("inflation", model.inflation)]:
        if isinstance(source, Distribution) and math.isinf(source.var()):
            lacks = "mean" if math.isinf(source.mean()) else "variance"
            warn(
                f"{name} has no finite {lacks}, so unless a cover caps it, the standard errors are "
                "reliable only for quantiles and chances of ruin"
            )


def checked(model: Model, paths: float) -> int:
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r:.60}; expected a dfa.Model, such as dfa.read_model returns")
    return checks.integer("paths", paths, minimum=2, maximum=MAX_PATHS)


def run(
    model: Model,
    paths: int,
    seed: int,
    client: "Client | None",
    progress: Progress | None,
    *,
    keep: bool = False,
) -> Result:
    frame, size = _frame(model, seed, paths), _range_size(model)
    tasks: Iterator[_Range] = (
        _Range(model, frame, seed, first, min(size, paths - first), keep) for first in range(0, paths, size)
    )
    equity = np.empty((paths, model.years + 1)) if keep else None
    totals, done = None, 0
    for part, rows in run_tasks(client, _run_range, tasks):
        _require_finite(part.sums, part.years)
        totals = part if totals is None else totals + part
        if equity is not None:
            equity[done : done + size] = rows
        done = min(done + size, paths)
        if progress is not None:
            progress(done, paths)
    assert totals is not None
    if equity is not None:
        equity.setflags(write=False)
    return result_of(model, paths, totals, frame, equity)


def simulate(
    model: Model,
    paths: int = 100_000,
    *,
    rng: Rng = None,
    keep_paths: bool = False,
    client: "Client | None" = None,
    progress: Progress | None = None,
) -> Result:
    """Run `model` along `paths` independent paths.

    Memory does not grow with their number, unless `keep_paths` asks for every path's equity. With a
    dask.distributed `client`, ranges of paths run on its workers, and the result is the same.

    >>> model = dfa.read_model(datasets.path("dfa_two_lines.toml"))
    >>> round(dfa.simulate(model, paths=100_000, rng=1).expected_gain / 1e9, 2)
    0.53
    """
    paths = checked(model, paths)
    if keep_paths:
        checks.integer("paths, with keep_paths,", paths, maximum=MAX_KEPT // (model.years + 1))
    warn_of_doubts(model)
    return run(model, paths, checks.seed(rng), client, progress, keep=keep_paths)
