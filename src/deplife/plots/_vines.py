"""A vine's trees."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from deplife._base import checks
from deplife._base.errors import InputError
from deplife.plots._style import COLOURS, GREY, axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from deplife.copulas import CopulaFit, Vine

_USUAL_TREES = 3
_MOST_LABELLED = 10  # columns or rows of one tree; beyond that its edges have no room for words

_Node = frozenset[int]
_Places = dict[_Node, tuple[float, float]]


def vine_trees(
    source: "Vine | CopulaFit",
    *,
    trees: int | Iterable[int] | None = None,
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A vine's trees, one under another: by default the first three. `trees` names others, counted from 1.

    An edge shows its family and Kendall's tau. It is blue for positive dependence and orange for negative,
    and the wider the stronger.

    >>> u = copulas.pseudo_obs(copulas.Gumbel(2, dim=4).sample(500, rng=1))
    >>> ax = plots.vine_trees(copulas.fit_vine(u), names=["motor", "home", "fire", "marine"])
    """
    from deplife import copulas

    vine = source.copula if isinstance(source, copulas.CopulaFit) else source
    if not isinstance(vine, copulas.Vine):
        raise InputError(f"source is {source!r}; expected a Vine, or the fit of one")
    if names is not None and len(names) != vine.dim:
        raise InputError(f"there are {len(names)} names for {vine.dim} variables")
    words = [str(name) for name in (range(vine.dim) if names is None else names)]
    levels = _levels(trees, vine.edges[-1].tree)
    layouts = [_layout([_ends(edge) for edge in vine.edges if edge.tree == level]) for level in levels]
    columns = max(x for places in layouts for x, _ in places.values())

    own_figure, ax, top = ax is None, axes(ax), 0.0
    for level, places in zip(levels, layouts, strict=True):
        ax.text(-0.45, top + 0.6, f"Tree {level}", color=GREY, fontweight="bold", va="center")
        _draw(ax, vine, level, {node: (x, top - y) for node, (x, y) in places.items()}, words, columns)
        top -= max(y for _, y in places.values()) + 1.5
    ax.set(xlim=(-0.5, columns + 0.5), ylim=(top + 1.0, 0.9))
    ax.set_axis_off()
    if own_figure:
        figure: Any = ax.figure
        figure.set_size_inches(min(max(1.9 * (columns + 1), 7), 22), min(max(-0.65 * top, 2.5), 40))
    return ax


def _levels(trees: int | Iterable[int] | None, most: int) -> list[int]:
    if trees is None:
        trees = range(1, min(most, _USUAL_TREES) + 1)
    listed = trees if isinstance(trees, Iterable) else [trees]
    if levels := [checks.integer("a tree", tree, minimum=1, maximum=most) for tree in listed]:
        return levels
    raise InputError("trees is empty; expected at least one")


def _ends(edge: Any) -> tuple[_Node, _Node]:
    """A node is the set of its variables."""
    return frozenset((edge.first, *edge.given)), frozenset((edge.second, *edge.given))


def _layout(links: list[tuple[_Node, _Node]]) -> _Places:
    """The longest path runs along the top row, and each other branch has a row below."""
    near: dict[_Node, list[_Node]] = {}
    for first, second in links:
        near.setdefault(first, []).append(second)
        near.setdefault(second, []).append(first)

    def farthest(node: _Node, parent: _Node | None) -> tuple[int, _Node]:
        reached = (farthest(child, node) for child in near[node] if child != parent)
        depth, leaf = max(reached, key=lambda found: found[0], default=(0, node))
        return depth + 1, leaf

    places: _Places = {}

    def place(node: _Node, parent: _Node | None, column: int, row: int) -> int:
        places[node] = column, row
        children = sorted(
            (child for child in near[node] if child != parent), key=lambda child: -farthest(child, node)[0]
        )
        for k, child in enumerate(children):
            row = place(child, node, column + 1, row + (k > 0))
        return row

    place(farthest(links[0][0], None)[1], None, 0, 0)
    return places


def _draw(ax: "Axes", vine: "Vine", level: int, places: _Places, words: list[str], columns: float) -> None:
    from deplife.copulas import Form

    roomy = max(columns, len({y for _, y in places.values()})) <= _MOST_LABELLED
    size = 8 if roomy else 6
    for edge in vine.edges:
        if edge.tree != level:
            continue
        (x0, y0), (x1, y1) = sorted(places[node] for node in _ends(edge))
        tau, none = edge.copula.tau, edge.copula.name == "independence"
        colour = GREY if none else COLOURS[tau < 0]
        ax.plot(
            [x0, x0, x1],
            [y0, y1, y1],
            ":" if none else "-",
            color=colour,
            linewidth=0.8 + 5 * abs(tau),
            solid_capstyle="butt",
            solid_joinstyle="round",
        )
        if roomy and not none:
            for text, rise, side in (
                (Form.of(edge.copula, 2).label, 11, "bottom"),
                (f"{tau:.2f}".replace("-", "−"), -4, "top"),
            ):
                ax.annotate(
                    text,
                    ((x0 + x1) / 2, y1),
                    (0, rise),
                    textcoords="offset points",
                    ha="center",
                    va=side,
                    fontsize=size,
                    color=colour,
                )
    earlier = {
        frozenset((edge.first, edge.second, *edge.given)): edge
        for edge in vine.edges
        if edge.tree == level - 1
    }
    box = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": GREY}
    for node, (x, y) in places.items():
        text = earlier[node]._label(words) if earlier else words[min(node)]
        text = text.replace(" | ", "\n| ") if len(text) > 16 else text
        ax.text(x, y, plain(text), ha="center", va="center", fontsize=size, bbox=box)
