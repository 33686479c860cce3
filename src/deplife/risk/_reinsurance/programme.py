"""Treaties side by side on one loss, and one after another."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from deplife._base.checks import integer
from deplife._base.errors import InputError, warn
from deplife._base.result import Cells, Section, Summarised, amount
from deplife._base.value import settle
from deplife.distributions import Curve, Distribution
from deplife.risk._aggregate.lattice import as_loss
from deplife.risk._reinsurance.terms import Stage
from deplife.risk._reinsurance.treaties import ExcessOfLoss, Layer, QuotaShare, Treaty

MAX_LAYERS = 100
_ROUNDING = 1e-12
_TERMS = (
    "layer",
    "order",
    "share",
    "aggregate deductible",
    "aggregate limit",
    "reinstatements",
    "premium",
    "expenses",
)


def _treaties(name: str, given: Any) -> tuple[Treaty, ...]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{name} is {given!r:.60}; expected a list of treaties")
    treaties = tuple(given)
    for place, treaty in enumerate(treaties, 1):
        if not isinstance(treaty, Treaty):
            raise InputError(
                f"{name}[{place}] is {treaty!r:.60}; expected a treaty such as ExcessOfLoss(100)"
            )
    integer("the number of layers", sum(len(x._layers) for x in treaties), minimum=1, maximum=MAX_LAYERS)
    return treaties


def _span(layer: Treaty) -> tuple[float, float, float]:
    """Where a layer starts and ends, and its share between."""
    if isinstance(layer, Layer):
        return layer.retention, layer.retention + layer.limit, layer.share
    return 0.0, math.inf, layer._ceded.slopes[0]


def _slip(treaties: Sequence[Treaty]) -> Cells:
    """A row for each layer, in the treaties' order, with the terms that any of them has."""
    layers = [(place, layer) for place, treaty in enumerate(treaties, 1) for layer in treaty._layers]
    rows = [
        {"layer": layer._stages[0].layers[0].name, "order": str(k), **_terms(layer)} for k, layer in layers
    ]
    header = [key for key in _TERMS if any(key in row for row in rows) and (key != "order" or treaties[1:])]
    return Cells(header, [[row.get(key, "") for key in header] for row in rows])


def _terms(layer: Treaty) -> dict[str, str]:
    terms = {"share": f"{100 * _span(layer)[2]:.6g}%"}
    if isinstance(layer, Layer) and layer.alae == "included":
        terms["expenses"] = layer.alae
    if isinstance(layer, ExcessOfLoss):
        for key in ("aggregate_deductible", "aggregate_limit", "premium"):
            if 0 < (getattr(layer, key) or 0) < math.inf:
                terms[key.replace("_", " ")] = amount(getattr(layer, key))
        if layer.reinstatements is not None:
            terms["reinstatements"] = ", ".join(f"{100 * rate:g}%" for rate in layer.reinstatements) or "none"
    return terms


@dataclass(frozen=True)
class Tower(Treaty, Summarised):
    """`layers` that all see the same claim, or as stop losses the same total. None may overlap past 100%.

    >>> tower = risk.Tower([risk.ExcessOfLoss(10, 10), risk.ExcessOfLoss(20, 30, share=0.8)])
    >>> tower.apply([15, 40]).ceded.losses.tolist()
    [[15.0, 16.0]]
    """

    layers: Sequence[Treaty]

    def __post_init__(self) -> None:
        settle(self, layers=_treaties("layers", self.layers))
        for place, layer in enumerate(self.layers, 1):
            if not isinstance(layer, Layer | QuotaShare):
                raise InputError(f"layers[{place}] is a {type(layer).__name__}; expected a single layer")
        banded = [layer for layer in self.layers if isinstance(layer, Layer)]
        if len({type(layer) for layer in banded}) > 1:
            raise InputError("layers mixes excesses of loss with stop losses; list them in a Programme")
        if len({layer.alae for layer in banded}) > 1:
            raise InputError("layers differ in alae, so they would not see the same claim; give them all one")
        self._check_overlaps()

    def _check_overlaps(self) -> None:
        spans = dict(enumerate(map(_span, self.layers), 1))
        for start, _, _ in spans.values():
            inside = {k: x for k, x in spans.items() if x[0] <= start < x[1] * (1 - _ROUNDING)}
            if (share := sum(x[2] for x in inside.values())) > 1 + _ROUNDING:
                end = min(x[1] for x in inside.values())
                raise InputError(
                    f"layers {' and '.join(map(str, inside))} overlap, and together cede {100 * share:.10g}% "
                    f"of the part from {start:,.15g} to {end:,.15g}; expected at most 100%. A limit is "
                    "the width of a layer, not its top"
                )

    def ceded(self, loss: object) -> Distribution:
        """What the layers pay together."""
        return self.layers[0].ceded(loss) if len(self.layers) == 1 else super().ceded(loss)

    def pure_premium(self, total: object) -> float:
        """The sum of the layers' pure premiums."""
        return sum(layer.pure_premium(total) for layer in self.layers)

    @property
    def _layers(self) -> tuple[Treaty, ...]:
        return tuple(self.layers)

    @property
    def _ceded(self) -> Curve:
        curves = [layer._ceded for layer in self.layers]
        xs = np.unique([x for curve in curves for x in curve.xs])
        starts = np.append(-np.inf, xs)
        slopes = np.sum([np.take(c.slopes, np.searchsorted(c.xs, starts, side="right")) for c in curves], 0)
        slopes[slopes > 1 - _ROUNDING] = 1.0
        ys = np.sum([curve(xs) for curve in curves], axis=0)
        return Curve(tuple(xs.tolist()), tuple(ys.tolist()), tuple(slopes.tolist()))

    @property
    def _stages(self) -> list[Stage]:
        own = [stage for layer in self.layers for stage in layer._stages]
        layers = tuple(terms for stage in own for terms in stage.layers)
        return [Stage(layers, any(x.on_each_claim for x in own), all(x.includes_expenses for x in own))]

    def _in_words(self) -> str:
        return f"a tower ({'; '.join(layer._in_words() for layer in self.layers)})"

    def _sections(self) -> Iterator[Section]:
        yield from ("A tower, whose layers all see the same loss", _slip([self]))


@dataclass(frozen=True)
class Programme(Treaty, Summarised):
    """`treaties` in their inuring order: each sees what those before it leave of each claim.

    >>> cover = risk.Programme([risk.ExcessOfLoss(10, 10, aggregate_limit=60), risk.QuotaShare(0.75)])
    >>> year = cover.simulate(risk.Compound(d.Poisson(20), d.Lomax(3, 8)), 100_000, rng=1)
    >>> year.ceded.names, round(year.net.mean())
    (('10 xs 10', 'quota share'), 53)
    """

    treaties: Sequence[Treaty]

    def __post_init__(self) -> None:
        settle(self, treaties=_treaties("treaties", self.treaties))
        warn_of_chained_layers(self.treaties, "treaties")

    @classmethod
    def _of(cls, treaties: Sequence[Treaty]) -> "Programme":
        """For a caller that has warned of chained layers under its own names."""
        programme = cls.__new__(cls)
        settle(programme, treaties=_treaties("reinsurance", treaties))
        return programme

    def ceded(self, loss: object) -> Distribution:
        """What the treaties pay together."""
        return self.treaties[0].ceded(loss) if len(self.treaties) == 1 else super().ceded(loss)

    def retained(self, loss: object) -> Distribution:
        """What the last treaty leaves, before any reinstatement premiums."""
        left = as_loss(loss)
        if not left._holds_total:
            return super().retained(left)
        return reduce(lambda rest, treaty: treaty.retained(rest), self.treaties, left)

    def pure_premium(self, total: object) -> float:
        """The sum of the treaties' pure premiums, each on what those before it leave."""
        left, premium = as_loss(total, "total"), 0.0
        for treaty in self.treaties[:-1]:
            left, premium = treaty.retained(left), premium + treaty.pure_premium(left)
        return premium + self.treaties[-1].pure_premium(left)

    @property
    def _layers(self) -> tuple[Treaty, ...]:
        return tuple(layer for treaty in self.treaties for layer in treaty._layers)

    @property
    def _retained(self) -> Curve:
        return reduce(Curve.then, (treaty._retained for treaty in self.treaties))

    @property
    def _ceded(self) -> Curve:
        return self._retained.remainder()

    @property
    def _stages(self) -> list[Stage]:
        return [stage for treaty in self.treaties for stage in treaty._stages]

    def _in_words(self) -> str:
        return "; then ".join(treaty._in_words() for treaty in self.treaties)

    def _sections(self) -> Iterator[Section]:
        yield from ("A programme, whose treaties each see what those before leave", _slip(self._flat))

    @property
    def _flat(self) -> list[Treaty]:
        return [x for own in self.treaties for x in (own._flat if isinstance(own, Programme) else [own])]


def warn_of_chained_layers(treaties: Sequence[Treaty | None], name: str) -> None:
    """A layer listed after one that it sits on, or shares, was almost surely meant to see the same loss."""
    for place, later in enumerate(treaties, 1):
        if not isinstance(later, Layer):
            continue
        for before, treaty in enumerate(treaties[: place - 1], 1):
            alike = [_span(x) for x in (treaty._layers if treaty else ()) if type(x) is type(later)]
            if any(later.retention >= 0.999 * end or (later.retention == x and s < 1) for x, end, s in alike):
                warn(
                    f"{name}[{place}], the layer {later._name}, applies net of {name}[{before}], not to the "
                    "same loss. If they form a tower, make them the layers of one (risk.Tower, or "
                    'treaty = "tower" in a file); if this order is meant, put it in a tower of its own'
                )
                break
