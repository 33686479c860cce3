"""An actuary's choice of links and factors, and the file that keeps it for the next valuation."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np

from deplife._base import checks
from deplife._base.checks import Floats
from deplife._base.errors import InputError, suggestion, warn
from deplife._base.value import settle
from deplife.reserving._ladders.tails import MAX_TAIL, Tail, TailRule, tail_rule
from deplife.reserving._triangles import periods
from deplife.reserving._triangles.periods import Label
from deplife.reserving._triangles.triangle import Mask, Triangle

POWERS = {"volume": 1, "simple": 0, "regression": 2}
VARIANCES = ("mack", "log-linear")
OTHER_LINES = "*"
_LEAST_FACTOR, _LARGEST_TAIL = 0.5, 50


@dataclass(frozen=True, kw_only=True, repr=False)
class Selection:
    """Which links each factor rests on, and how they are averaged. Step j leads from development j, from 0.

    Args:
        average: A link weighs its first amount ("volume"), 1 ("simple") or its square ("regression").
        last: Use only so many of each step's newest links.
        drop: The links to leave out of those, as pairs of an origin's label and a step.
        high: Then leave out so many of each step's highest links, and `low` of its lowest, if any remain.
        factors: Factors by step that replace the averages. σ and the weights stay those of the links.
        tail: A tail to keep with the selection, in any form that `chain_ladder` takes.
        variance: Likewise, the rule for a step with one link.
        development_period: The length of the steps that it is for. A triangle with others is then refused.

    >>> paid = reserving.Triangle([[10, 40, 44], [50, 80], [60]], cumulative=True, origins=[2022, 2023, 2024])
    >>> chosen = reserving.Selection(drop=[(2022, 0)], factors={1: 1.05})
    >>> reserving.chain_ladder(paid, selection=chosen).factors
    array([1.6 , 1.05])
    """

    average: str = "volume"
    last: int | None = None
    drop: Iterable[tuple[Label, int]] = ()
    high: int = 0
    low: int = 0
    factors: Mapping[int, float] = field(default_factory=dict, hash=False)
    tail: TailRule | None = None
    variance: str | None = None
    development_period: str | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            average=checks.choice("average", self.average, POWERS),
            last=None if self.last is None else checks.integer("last", self.last, minimum=1),
            drop=_links(self.drop),
            high=checks.integer("high", self.high),
            low=checks.integer("low", self.low),
            factors=_typed(self.factors),
            tail=None if self.tail is None else tail_rule(self.tail),
        )
        for name, words in (("variance", VARIANCES), ("development_period", periods.MONTHS)):
            if getattr(self, name) is not None:
                settle(self, **{name: checks.choice(name, getattr(self, name), words)})

    def __repr__(self) -> str:
        return f"Selection({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"

    def _given(self) -> dict[str, Any]:
        names = [item.name for item in fields(self)]
        return {name: getattr(self, name) for name in names if getattr(self, name) != getattr(PLAIN, name)}

    @property
    def _counts_steps(self) -> bool:
        """Whether it would mean something else for steps of another length."""
        return bool(self.last or self.drop or self.factors)

    def _check(self, triangle: Triangle) -> None:
        if self.development_period not in (None, triangle.development_period):
            raise InputError(
                f"the selection is for steps of a {self.development_period}, but the triangle develops by "
                f"{triangle.development_period}; read it by {self.development_period}, or select anew"
            )

    def _doubt(self, tail: float | str | Tail) -> str:
        """A message about a typed factor, or a `tail`, that looks like a rate or a percentage."""
        typed = {f"the factor of step {step}": factor for step, factor in self.factors.items()}
        if isinstance(factor := tail.factor if isinstance(tail, Tail) else tail, float):
            if factor >= _LARGEST_TAIL:
                return f"the tail is a factor of {factor:g}; for {factor:g}%, give {factor / 100:g}"
            typed["the tail"] = factor
        for name, factor in typed.items():
            if factor < _LEAST_FACTOR:
                return (
                    f"{name} is {factor:g}, which takes {1 - factor:.0%} off the amounts; to add "
                    f"{100 * factor:g}%, give {1 + factor:g}"
                )
        return ""

    def _describe(self) -> str:
        words = {"volume": "volume-weighted", "simple": "simple average", "regression": "regression"}
        parts = {
            words[self.average]: True,
            f"last {self.last} links": self.last,
            "without " + ", ".join(f"{origin} at step {step}" for origin, step in self.drop): self.drop,
            f"less the {self.high} highest": self.high,
            f"less the {self.low} lowest": self.low,
            "typed " + ", ".join(f"{f:g} at step {step}" for step, f in self.factors.items()): self.factors,
        }
        return ", ".join(text for text, applies in parts.items() if applies)

    def _kept(self, triangle: Triangle, cumulative: Floats) -> Mask:
        """The links that count, each in the cell that it starts from."""
        after = np.append(cumulative[:, 1:], np.full((len(cumulative), 1), np.nan), axis=1)
        links = ~np.isnan(cumulative + after)
        kept: Mask = links.copy()
        if self.last is not None:
            kept &= np.cumsum(links[::-1], axis=0)[::-1] <= self.last
        for origin, step in self.drop:
            kept[_row_of_link(triangle, links, origin, step), step] = False
        if self.high or self.low:
            # Only the volume-weighted average counts a link from zero, which is then the highest or lowest.
            ranked = kept & ((cumulative != 0) | ((after != 0) & (self.average == "volume")))
            with np.errstate(all="ignore"):
                ratios = np.where(ranked, after / cumulative, np.nan)
            ranks, counts = np.lexsort((cumulative, ratios), axis=0).argsort(axis=0), ranked.sum(axis=0)
            extreme = (ranks < self.low) | (ranks >= counts - self.high)
            kept &= ~(ranked & extreme & (counts > self.high + self.low))
        for step in np.flatnonzero(links.any(axis=0) & ~kept.any(axis=0)).tolist():
            if step not in self.factors:
                raise InputError(
                    f"the selection leaves no link at step {step}; keep one, or type that step's factor"
                )
            kept[:, step] = links[:, step]
        return kept

    def _typed_factors(self, triangle: Triangle) -> Floats:
        typed = np.full(triangle.shape[1], np.nan)
        for step, factor in self.factors.items():
            if step >= len(typed) - 1:
                raise InputError(
                    f"the selection types a factor for step {step}, but {_steps(triangle)}; "
                    "what lies beyond is the tail"
                )
            typed[step] = factor
        return typed


Selections: TypeAlias = Selection | Mapping[str, Selection] | str | os.PathLike[str] | None


def _links(drop: Any) -> tuple[tuple[Label, int], ...]:
    try:
        pairs = [] if drop is None else [(None,) if isinstance(link, str) else tuple(link) for link in drop]
        links = [(periods.as_label(origin), step) for origin, step in pairs]
    except (TypeError, ValueError):
        raise InputError(
            f"drop is {drop!r}; expected pairs of origin and step, such as [(2019, 0)]"
        ) from None
    return tuple(dict.fromkeys((o, checks.integer(f"the step dropped for {o}", step)) for o, step in links))


def _typed(factors: Any) -> dict[int, float]:
    if factors is not None and not hasattr(factors, "items"):
        raise InputError(f"factors is {factors!r}; expected factors by step, such as {{8: 1.01}}")
    typed = {
        checks.integer("a step in factors", step): checks.number(
            f"the factor of step {step}", factor, above=0, maximum=MAX_TAIL
        )
        for step, factor in ({} if factors is None else factors).items()
    }
    return dict(sorted(typed.items()))


PLAIN = Selection()


def _steps(triangle: Triangle) -> str:
    count = triangle.shape[1] - 1
    return f"the triangle's steps run from 0 to {count - 1}" if count else "the triangle has no steps"


def _row_of_link(triangle: Triangle, links: Mask, origin: Label, step: int) -> int:
    rows = [row for (row,) in periods.places([origin], triangle.origins).values() if row is not None]
    if len(rows) > 1:
        raise InputError(
            f"the selection drops a link of {origin}, which could be origin {triangle.origins[rows[1]]} or "
            f"{triangle.origins[rows[0]]}; write one of those"
        )
    if not rows:
        why = f"the origins run from {triangle.origins[0]} to {triangle.origins[-1]}"
    elif step >= triangle.shape[1] - 1:
        why = _steps(triangle)
    elif not links[rows[0], step]:
        why = f"that origin is not known at both development {step} and {step + 1}, counted from 0"
    else:
        return rows[0]
    raise InputError(f"the selection drops ({origin}, {step}), which names no link: {why}")


def selection_by_line(selection: Selections, lines: Iterable[str]) -> Selection | dict[str, Selection]:
    """One selection for all the lines, or each line's own."""
    if isinstance(selection, str | os.PathLike):
        selection = read_selection(selection)
    if selection is None or isinstance(selection, Selection):
        return selection or PLAIN
    names, chosen = list(lines), _checked(selection)
    free = [name for name in names if name not in chosen]
    unknown = [name for name in chosen if name != OTHER_LINES and name not in names]
    for name in unknown:
        if get_close_matches(name, free, cutoff=0.8) or len(unknown) == len(chosen):
            raise InputError(f"the selection is for the line {name!r}; {suggestion(name, names[:20])}")
    if unknown:
        warn(f"the selections for these lines are not used, as they have no triangle: {', '.join(unknown)}")
    return {name: chosen.get(name) or chosen.get(OTHER_LINES, PLAIN) for name in names}


def single(selection: Selections) -> Selection:
    """The selection for a triangle that has no name."""
    if isinstance(selection, str | os.PathLike):
        selection = read_selection(selection)
    if selection is None or isinstance(selection, Selection):
        return selection or PLAIN
    chosen = _checked(selection)
    if len(chosen) != 1:
        raise InputError(
            f"there are selections for {', '.join(chosen) or 'no line'}, and one triangle with no name; "
            "pass that line's own, or the triangles by name"
        )
    return next(iter(chosen.values()))


def _checked(selections: object) -> dict[str, Selection]:
    if isinstance(selections, Mapping) and all(isinstance(one, Selection) for one in selections.values()):
        return {str(name): one for name, one in selections.items()}
    raise InputError(f"selection is {selections!r}; expected a Selection, a dict of them by line, or a file")


def write_selection(selection: Selection | Mapping[str, Selection], path: str | os.PathLike[str]) -> None:
    """Keep a selection, or a dict of them by line, in a TOML file. The key "*" stands for the other lines.

    >>> reserving.write_selection({"motor": reserving.Selection(last=5, tail=1.02)}, "selection.toml")
    >>> reserving.read_selection("selection.toml")
    {'motor': Selection(last=5, tail=1.02)}
    """
    from deplife._files.reading.toml import FORMAT, toml_text
    from deplife._files.writing.atomic import write_text

    def keys(one: Selection) -> dict[str, Any]:
        given = one._given()
        if "factors" in given:
            given["factors"] = {str(step): factor for step, factor in one.factors.items()}
        if isinstance(one.tail, Tail):
            given["tail"] = vars(one.tail) | ({} if isinstance(one.tail.factor, str) else {"periods": None})
        return given

    if isinstance(selection, Selection):
        content = keys(selection)
    else:
        content = {"lines": {name: keys(one) for name, one in _checked(selection).items()}}
    write_text(path, toml_text({"format": FORMAT, **content}))


def read_selection(path: str | os.PathLike[str]) -> Selection | dict[str, Selection]:
    """The selection in a TOML file, or a dict by line if it has `[lines.NAME]` tables.

    The keys are `Selection`'s arguments. Those at the top hold for every line that does not give its own.

    >>> reserving.read_selection(datasets.path("selection.toml"))["own_damage"]
    Selection(last=5, high=1, low=1)
    """
    from deplife._files.reading.toml import load_toml

    content = load_toml(path)
    lines = content.pop("lines", None)
    common = _from_keys(content, f"{os.fspath(path)}: ")
    if lines is None:
        return common
    if not isinstance(lines, dict) or not all(isinstance(keys, dict) for keys in lines.values()):
        raise InputError(f"{os.fspath(path)}: lines must hold a table for each line, such as [lines.motor]")
    found = {
        name: _from_keys(content | keys, f"{os.fspath(path)}, lines.{name}: ") for name, keys in lines.items()
    }
    return {OTHER_LINES: common} | found if content else found


def _from_keys(keys: dict[str, Any], where: str) -> Selection:
    def made(kind: Any, given: dict[str, Any], *more: str) -> Any:
        known = [item.name for item in fields(kind)]
        for name in given:
            if name not in known:
                raise InputError(f"unknown key {name}; {suggestion(name, [*known, *more])}")
        return kind(**given)

    try:
        if isinstance(typed := keys.get("factors"), dict):
            keys = keys | {"factors": {int(k) if k.isdecimal() else k: f for k, f in typed.items()}}
        if isinstance(keys.get("tail"), dict):
            keys = keys | {"tail": made(Tail, {"factor": None} | keys["tail"])}
        selection: Selection = made(Selection, keys, "lines")
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    return selection
