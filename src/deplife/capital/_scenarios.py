"""Drawing a tree's scenarios, from the leaves up (Arbenz, Hummel and Mainik 2012).

Rows are reordered only within their batch, so the batches are independent and give the standard errors.
"""

from collections.abc import Callable

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats, Progress
from deplife._base.chunks import chunks
from deplife._base.runtime import core
from deplife.capital._tree import Node
from deplife.copulas import Independence
from deplife.distributions import Draws, quantile_table
from deplife.risk import MAX_CELLS, ROWS_PER_SEED

BATCHES = 20
_ROWS_HELD = 1 << 20


def batch_edges(draws: int) -> list[int]:
    return [draws * k // BATCHES for k in range(BATCHES + 1)]


def scenarios(
    group: Node, draws: int, seed: int, progress: Progress | None = None
) -> tuple[Floats, Floats | None]:
    """A row for each scenario with a column for each leaf; and the rows' sums, if they came for free."""
    draws = checks.integer("draws", draws, minimum=100, maximum=MAX_CELLS // group.width)
    losses, done = _table(draws, group.width), 0
    groups = 1 + sum(node.loss is None for _, node, _ in group.below())

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        if progress is not None:
            progress(done // groups, draws)

    totals = _table(draws, 1) if groups == 1 and len(group.children) > 1 else None
    _fill(group, losses, [seed], advance, totals)
    return losses, None if totals is None else totals[:, 0]


def _table(rows: int, columns: int) -> Floats:
    table = np.empty((rows, columns), order="F")
    core.capital.claim_pages(table.T)
    return table


def _source(risk: Node) -> "core.risk.Quantiles | Floats | None":
    if isinstance(risk.loss, Draws):
        rows = risk.loss.losses
        return rows[np.argsort(risk.loss.total, kind="stable")] if risk.children else np.sort(rows, axis=0)
    return None if risk.loss is None else quantile_table(risk.loss, None)


class _Sampler:
    """Any range of the rows of a group's copula, turned into its children's losses."""

    def __init__(self, group: Node, draws: int, seeds: list[int], advance: Callable[[int], None]) -> None:
        generator = np.random.default_rng(seeds)
        self._seeds = [checks.seed(generator) for _ in chunks(draws, ROWS_PER_SEED)]
        self._sources = [_source(child) for child in group.children]
        self._copula, self._advance = group.copula or Independence(), advance

    def draw(self, start: int, outs: list[Floats], totals: Floats | None) -> None:
        # A copula has at least two coordinates, so a lone child leaves one over.
        spare = [np.empty((len(outs[0]), 1))] if len(outs) == 1 else []
        sources = self._sources + [None] * len(spare)
        least = core.threads() * max((1 << 24) // (len(outs) + 4) ** 2, 256)
        for rows in chunks(len(outs[0]), _ROWS_HELD, least=least):
            at = rows.start
            while at < rows.stop:
                turn, first = divmod(start + at, ROWS_PER_SEED)
                stop = min(rows.stop, at + ROWS_PER_SEED - first)
                own, sums = (
                    [x[at:stop] for x in outs + spare],
                    None if totals is None else totals[start + at : start + stop],
                )
                core.capital.draw(self._copula, sources, self._seeds[turn], first, own, sums)
                at = stop
            self._advance(rows.stop - rows.start)


def _fill(
    group: Node,
    losses: Floats,
    seeds: list[int],
    advance: Callable[[int], None],
    totals: Floats | None = None,
) -> None:
    columns = [losses[:, own] for _, own in group.placed()]
    inner = [k for k, child in enumerate(group.children) if child.loss is None]
    for k in inner:
        _fill(group.children[k], columns[k], [*seeds, k + 1], advance)
    sampler, edges = _Sampler(group, len(losses), seeds, advance), batch_edges(len(losses))
    at_once = max(_ROWS_HELD // edges[1], min(core.threads(), 4))
    held = _table(min(at_once * (edges[1] + 1), len(losses)), len(inner))
    for batches in chunks(BATCHES, at_once):
        start, stop = edges[batches.start], edges[batches.stop]
        uniforms = {k: held[: stop - start, place : place + 1] for place, k in enumerate(inner)}
        sampler.draw(start, [uniforms.get(k, own[start:stop]) for k, own in enumerate(columns)], totals)
        cuts = [edge - start for edge in edges[batches.start : batches.stop + 1]]
        for k in inner:
            core.capital.reorder(uniforms[k], columns[k][start:stop], cuts)
