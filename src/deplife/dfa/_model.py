"""A non-life insurer, as `simulate` takes it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from deplife._base.checks import Floats, integer, number
from deplife._base.errors import InputError, suggestion
from deplife._base.value import settle
from deplife.copulas import Copula, in_words
from deplife.dfa._dependence import Dependence, Joined, in_copulas_order
from deplife.dfa._parts import (
    TOLERANCE,
    Asset,
    Claims,
    Costs,
    Cover,
    Market,
    Reserves,
    Response,
    Rule,
    Schedule,
    listed,
    schedule,
)
from deplife.distributions import Distribution, prefixed
from deplife.risk import as_loss, checked_total, warn_of_chained_layers

MAX_YEARS = 200
MAX_SOURCES = 100
MAX_RULES = 50
MAX_COVERS = 20
MAX_COVERED_CLAIMS = 1e5
INFLATION = "inflation"


def _require_type(name: str, value: object, kind: type, *, optional: bool = False) -> None:
    if not (isinstance(value, kind) or (optional and value is None)):
        raise InputError(f"{name} is {value!r:.60}; expected a dfa.{kind.__name__}")


@dataclass(frozen=True, kw_only=True)
class Model:
    """An insurer that starts with `equity`, and writes business and invests for `years` years.

    `dependence` joins each year's returns and claims. It is a `Dependence`, None for independence, or
    any copula, whose coordinates are the assets, the claim sources, the `reserves` and then a random
    `inflation`, in order. A ruined path runs on unless `stop_at_ruin`, which holds its equity at the first
    negative value.

    `inflation`, beyond what is priced and reserved, is a yearly rate, a list of them, or a distribution.
    It compounds on claims and reserves, but not on premiums or treaty terms. A loss offsets the taxable
    profit of the next `carry_forward` years, oldest first.

    >>> model = dfa.Model(
    ...     years=2,
    ...     equity=30,
    ...     market=dfa.Market(volume=1000, share=0.1),
    ...     assets={"cash": dfa.Asset(1, 0.05)},
    ...     claims={"all": dfa.Claims(90)},
    ... )
    >>> dfa.simulate(model).by_year()["mean"].round(3).tolist()
    [30.0, 46.5, 63.825]
    """

    years: int
    equity: float
    market: Market
    assets: Mapping[str, Asset]
    claims: Mapping[str, Claims]
    costs: Costs = field(default_factory=Costs)
    tax_rate: float = 0.0
    risk_free_rate: float = 0.0
    dependence: Dependence | Copula | None = None
    response: Response | None = None
    rules: Sequence[Rule] = ()
    reinsurance: Sequence[Cover] = ()
    stop_at_ruin: bool = False
    reserves: Mapping[str, Reserves] = field(default_factory=dict)
    inflation: Any = 0.0
    carry_forward: int = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        settle(self, **{"reserves": {}} | state)

    def __post_init__(self) -> None:
        settle(
            self,
            years=integer("years", self.years, minimum=1, maximum=MAX_YEARS),
            equity=number("equity", self.equity, minimum=0, maximum=1e30),
            tax_rate=number("tax_rate", self.tax_rate, minimum=0, below=1),
            risk_free_rate=number("risk_free_rate", self.risk_free_rate, above=-0.5, below=1),
            rules=listed("rules", self.rules),
            reinsurance=listed("reinsurance", self.reinsurance),
            stop_at_ruin=bool(self.stop_at_ruin),
            carry_forward=integer(
                "carry_forward",
                MAX_YEARS if self.carry_forward == math.inf else self.carry_forward,
                maximum=MAX_YEARS,
            ),
        )
        _require_type("market", self.market, Market)
        _require_type("costs", self.costs, Costs)
        _require_type("response", self.response, Response, optional=True)
        self._check_inflation()
        self._check_sources()
        self._check_management()
        self._joined  # noqa: B018 - an impossible copula is refused here, not when it is first used

    def _yearly(self, name: str, schedule: Schedule) -> Floats:
        values = np.asarray(schedule, dtype=np.float64)
        if values.ndim and values.size != self.years:
            raise InputError(f"{name} has {values.size} values; expected one, or {self.years} for the years")
        return np.broadcast_to(values, self.years)

    def _check_inflation(self) -> None:
        given = self.inflation
        if any(hasattr(given, name) for name in ("cdf", "draws", "total")):
            rates = as_loss(given, INFLATION)
            if rates.cdf(-1) > 1e-9 or abs(rates.median()) > 0.8:
                raise InputError(
                    f"inflation is {rates!r:.60}; expected a rate such as 0.02, not 1 plus it or a "
                    "percentage, that stays above −1"
                )
            settle(self, inflation=rates)
        else:
            settle(self, inflation=schedule(INFLATION, given, above=-1, below=1))
            self._yearly(INFLATION, self.inflation)

    def _check_sources(self) -> None:
        for key, kind in (("assets", Asset), ("claims", Claims), ("reserves", Reserves)):
            parts: Any = getattr(self, key)
            if not isinstance(parts, Mapping):
                raise InputError(f"{key} is {parts!r:.60}; expected a dict of dfa.{kind.__name__} by name")
            for name, part in parts.items():
                _require_type(f"{key}.{name}", part, kind)
            settle(self, **{key: dict(parts)})
        integer("the number of assets and claim sources", len(self._sources), maximum=MAX_SOURCES)
        for first, second in combinations(("assets", "claims", "reserves"), 2):
            for name in getattr(self, first).keys() & getattr(self, second).keys():
                raise InputError(f"{first}.{name} and {second}.{name} have the same name; give each its own")
        if self._sources.count(INFLATION) > 1:
            raise InputError("inflation is random, so no other source can have that name")
        weights = [self._yearly(f"assets.{name}.weight", asset.weight) for name, asset in self.assets.items()]
        sums = sum(weights, np.zeros(self.years))
        if weights and (wrong := np.abs(sums - 1) > TOLERANCE).any():
            when = "" if np.ptp(sums) == 0 else f" in year {np.argmax(wrong) + 1}"
            keys = " + ".join(f"assets.{name}.weight" for name in self.assets)
            raise InputError(f"{keys} is {sums[wrong][0]:.12g}{when}; expected the weights to sum to 1")
        first_share = self._yearly("market.share", self.market.share)[0]
        for name, source in self.claims.items():
            if source.growth is None and first_share == 0:
                raise InputError(
                    f"claims.{name} scales with the written volume, but market.share starts at 0"
                )

    def _check_management(self) -> None:
        integer("the number of rules", len(self.rules), maximum=MAX_RULES)
        integer("the number of covers in reinsurance", len(self.reinsurance), maximum=MAX_COVERS)
        for place, rule in enumerate(self.rules, 1):
            _require_type(f"rules[{place}]", rule, Rule)
            for name in rule.weights:
                if name not in self.assets:
                    raise InputError(f"rules[{place}].weights has {name!r}; {suggestion(name, self.assets)}")
        for place, cover in enumerate(self.reinsurance, 1):
            _require_type(f"reinsurance[{place}]", cover, Cover)
            self._yearly(f"reinsurance[{place}].price", cover.price or 0.0)
            if cover.on is not None and cover.on not in self.claims:
                raise InputError(
                    f"reinsurance[{place}].on is {cover.on!r}, which is no source of claims; "
                    f"{suggestion(cover.on, self.claims)}"
                )
            if cover.on is not None and cover.treaty._on_each_claim:
                checked_total(self.claims[cover.on].distribution, f"claims.{cover.on}", MAX_COVERED_CLAIMS)

    def _warn_of_covers(self) -> None:
        for cover in self.reinsurance:
            cover._warn_if_unpriced()
        for on in dict.fromkeys(cover.on for cover in self.reinsurance):
            warn_of_chained_layers(
                [x.treaty if x.on == on else None for x in self.reinsurance], "reinsurance"
            )

    @property
    def _sources(self) -> list[str]:
        random = [INFLATION] if isinstance(self.inflation, Distribution) else []
        return [*self.assets, *self.claims, *self.reserves, *random]

    @cached_property
    def _joined(self) -> Joined:
        sources = self._sources
        if self.dependence is None:
            return []
        if isinstance(self.dependence, Copula):
            # A fixed rate may keep the coordinate that a random one would have.
            if (
                self.dependence.dim == len(sources) + 1
                and INFLATION not in sources
                and np.any(self.inflation)
            ):
                sources = [*sources, INFLATION]
            if self.dependence.dim != len(sources):
                raise InputError(
                    f"dependence has {self.dependence.dim} dimensions; expected {len(sources)}, "
                    f"for {', '.join(sources)}"
                )
            return [(self.dependence, in_copulas_order(self.dependence, sources))]
        _require_type("dependence", self.dependence, Dependence)
        seen = set()
        for place, group in enumerate(self.dependence.groups, 1):
            for name in group.members:
                at = f"dependence.groups[{place}].members has {name!r}"
                if name not in sources:
                    raise InputError(f"{at}, which is no source of risk; {suggestion(name, sources)}")
                if name in seen:
                    raise InputError(f"{at}, which is already in a group")
                seen.add(name)
        with prefixed("dependence."):
            return self.dependence._joined()

    def _copula_name(self) -> str:
        if isinstance(self.dependence, Dependence):
            return self.dependence._name()
        return "independent" if self.dependence is None else in_words(*self._joined[0])
