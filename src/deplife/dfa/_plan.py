"""A model as the plain numbers that the C++ paths read. `src/cpp/dfa/paths.hpp` describes each field."""

import math
from typing import NamedTuple

import numpy as np

from deplife._base.checks import Floats
from deplife._base.runtime import core
from deplife.copulas import Copula
from deplife.dfa._model import Model
from deplife.dfa._parts import Cycle, Response
from deplife.distributions import Curve, quantile_table


class _Source(NamedTuple):
    quantiles: core.risk.Quantiles
    factors: Floats
    follows_share: bool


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


class Plan:
    def __init__(self, model: Model) -> None:
        elapsed = np.arange(model.years, dtype=np.float64)
        self.years, self.equity = model.years, model.equity
        self.tax_rate, self.stop_at_ruin = model.tax_rate, model.stop_at_ruin
        self.discounts = (1 + model.risk_free_rate) ** -(elapsed + 1.0)

        market, costs = model.market, model.costs
        self.market = market.volume * (1 + market.growth) ** elapsed
        self.shares = model._yearly("market.share", market.share)
        self.previous_share = self.shares[0] if market.previous_share is None else market.previous_share
        cycle = market.cycle or Cycle([1.0], [[1.0]], 0)
        self.premium_levels, self.start = cycle.premium_levels, cycle.start
        reached = np.cumsum(cycle.transitions, axis=1)
        self.transitions = (reached / reached[:, -1:]).ravel()
        response = model.response or Response(0.0, 1.0)
        self.minimum_capital, self.response = response.minimum_capital, response.factor
        self.upfront_cost, self.settlement_cost = costs.upfront, costs.settlement
        self.change_cost = costs.share_change * costs.share_change / (costs.unit or 1)

        kept, self.reinsured = Curve.line(1.0), bool(model.reinsurance)
        self.cover_price, self.cover_rate = np.zeros(model.years), 0.0
        for cover in model.reinsurance:
            kept = kept.then(cover.treaty._retained)
            self.cover_price += cover.price or 0.0
            self.cover_rate += cover.rate or 0.0
        self.retained, self.retained_base = kept.rises(), kept.ys[0]

        names = model._sources
        latent = {name: _latent_df(copula) for copula, members in model._joined for name in members}
        self.groups = [
            _Group(copula, [names.index(name) for name in members]) for copula, members in model._joined
        ]
        self.assets = len(model.assets)
        self.sources = [
            _Source(
                quantile_table(asset.distribution, latent.get(name)), model._yearly(name, asset.weight), False
            )
            for name, asset in model.assets.items()
        ]
        for name, claims in model.claims.items():
            follows = claims.growth is None
            factors = (
                self.market / (market.volume * self.shares[0])
                if follows
                else (1 + (claims.growth or 0)) ** elapsed
            )
            self.sources.append(
                _Source(quantile_table(claims.distribution, latent.get(name)), factors, follows)
            )
        self.rules = [
            _Rule(
                -math.inf if rule.above is None else rule.above,
                math.inf if rule.below is None else rule.below,
                rule.share,
                [rule.weights.get(name, 0.0) for name in model.assets] if rule.weights else [],
            )
            for rule in model.rules
        ]
