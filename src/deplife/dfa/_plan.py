"""A model as the plain numbers that the C++ paths read. `src/cpp/dfa/paths.hpp` describes each field."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deplife._base.checks import Floats
from deplife._base.runtime import core
from deplife.copulas import Copula
from deplife.dfa._model import INFLATION, Model
from deplife.dfa._parts import Cycle, Reserves, Response
from deplife.distributions import Curve, Discrete, Distribution, Normal, Uniform, quantile_table
from deplife.risk import Stage, Total, checked_total, drawn_years

RANKED_YEARS = 1 << 18


class _RankedYears(NamedTuple):
    claim: core.risk.Quantiles
    seed: int
    years: NDArray[np.uint32]


class _Source(NamedTuple):
    quantiles: core.risk.Quantiles
    factors: Floats
    spreads: Floats
    follows_share: bool = False
    cover: Sequence[Stage] = ()
    ranked: _RankedYears | None = None


class _Group(NamedTuple):
    copula: Copula
    sources: list[int]


class _Rule(NamedTuple):
    above: float
    below: float
    share: float
    weights: list[float]


def _latent_df(copula: Copula) -> float | None:
    """The variable that the copula is sampled as, in the terms of `quantile_table`."""
    base = getattr(copula, "base", copula)
    return math.inf if base.name == "gaussian" else getattr(base, "df", None)


@lru_cache(maxsize=32)
def _ranked_years(total: Total, seed: int) -> _RankedYears:
    outcome, counts = drawn_years([], total, RANKED_YEARS, seed)
    numbers = np.argsort(outcome[:, 0], kind="stable")
    years = np.column_stack([numbers, counts[numbers]]).astype(np.uint32)
    return _RankedYears(quantile_table(total.claim, None), seed, years)


def claims_per_path(model: Model) -> float:
    """How many single claims a path draws in a year, for the covers that need them."""
    covered = {cover.on for cover in model.reinsurance if cover.on and cover.treaty._on_each_claim}
    return sum(checked_total(model.claims[name].distribution).count.mean() for name in sorted(covered))


class Plan:
    def __init__(self, model: Model, seed: int) -> None:
        self._model, self._seed, self._elapsed = model, seed, np.arange(model.years, dtype=np.float64)
        self.years, self.equity = model.years, model.equity
        self.tax_rate, self.stop_at_ruin = model.tax_rate, model.stop_at_ruin
        self.carry_forward = min(model.carry_forward, model.years)
        self.discounts = (1 + model.risk_free_rate) ** -(self._elapsed + 1.0)
        self._set_market()
        self._set_covers()
        self._set_sources()
        self.rules = [
            _Rule(
                -math.inf if rule.above is None else rule.above,
                math.inf if rule.below is None else rule.below,
                rule.share,
                [rule.weights.get(name, 0.0) for name in model.assets] if rule.weights else [],
            )
            for rule in model.rules
        ]

    def _set_market(self) -> None:
        market, costs = self._model.market, self._model.costs
        self.market = market.volume * (1 + market.growth) ** self._elapsed
        self.shares = self._model._yearly("market.share", market.share)
        self.previous_share = self.shares[0] if market.previous_share is None else market.previous_share
        cycle = market.cycle or Cycle([1.0], [[1.0]], 0)
        self.premium_levels, self.start = cycle.premium_levels, cycle.start
        reached = np.cumsum(cycle.transitions, axis=1)
        self.transitions = (reached / reached[:, -1:]).ravel()
        response = self._model.response or Response(0.0, 1.0)
        self.minimum_capital, self.response = response.minimum_capital, response.factor
        self.upfront_cost, self.settlement_cost = costs.upfront, costs.settlement
        self.change_cost = costs.share_change * costs.share_change / (costs.unit or 1)

    def _set_covers(self) -> None:
        kept, self.reinsured = Curve.line(1.0), False
        self.cover_price, self.cover_rate = np.zeros(self.years), 0.0
        for cover in self._model.reinsurance:
            if cover.on is None:
                kept, self.reinsured = kept.then(cover.treaty._retained), True
            self.cover_price += cover.price or sum(filter(None, cover._premiums))
            self.cover_rate += cover.rate or 0.0
        self.retained, self.retained_base = kept.rises(), kept.ys[0]

    def _set_sources(self) -> None:
        model = self._model
        self._latent = {name: _latent_df(copula) for copula, members in model._joined for name in members}
        names = list(dict.fromkeys([*model._sources, *self._latent]))
        self.groups = [_Group(copula, [*map(names.index, members)]) for copula, members in model._joined]
        self.assets, self.claims, self.reserves = len(model.assets), len(model.claims), len(model.reserves)
        self.sources = [
            *(
                self._source(name, x.distribution, model._yearly(name, x.weight))
                for name, x in model.assets.items()
            ),
            *map(self._claims, model.claims),
            *(self._reserves(name, reserves) for name, reserves in model.reserves.items()),
        ]
        self.inflation = np.empty(0)
        if len(names) > len(self.sources) or np.any(model.inflation):
            is_random = isinstance(model.inflation, Distribution)
            self.inflation = model._yearly(INFLATION, 0.0 if is_random else model.inflation)
            if len(names) > len(self.sources):
                rate = model.inflation if is_random else Discrete([0.0])
                self.sources.append(self._source(INFLATION, rate, self.inflation))

    def _source(self, name: str, distribution: Distribution, factors: Floats) -> _Source:
        return _Source(quantile_table(distribution, self._latent.get(name)), factors, np.zeros(self.years))

    def _claims(self, name: str) -> _Source:
        model, claims = self._model, self._model.claims[name]
        if claims.growth is None:
            factors = self.market / (model.market.volume * self.shares[0])
        else:
            factors = (1 + claims.growth) ** self._elapsed
        stages = [stage for cover in model.reinsurance if cover.on == name for stage in cover.treaty._stages]
        drawn, ranked = claims.distribution, None
        if any(stage.on_each_claim for stage in stages):
            entropy = np.random.SeedSequence([self._seed, list(model.claims).index(name)])
            ranked = _ranked_years(drawn, int(entropy.generate_state(1, np.uint64)[0]))
            drawn = Uniform(0, RANKED_YEARS)
        source = self._source(name, drawn, factors)
        return source._replace(follows_share=claims.growth is None, cover=stages, ranked=ranked)

    def _reserves(self, name: str, reserves: Reserves) -> _Source:
        owed, errors = (
            np.append(values, np.zeros(self.years))[: self.years]
            for values in (np.cumsum(reserves.payments[::-1])[::-1], reserves.errors)
        )
        spreads = np.sqrt(np.log1p((errors / np.where(owed == 0, 1.0, owed)) ** 2))
        return self._source(name, Normal(0, 1), owed)._replace(spreads=spreads)
