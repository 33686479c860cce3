"""The first published study in careful NumPy: blocks that stay in the cache, and no needless transforms.

It keeps the same sums as deplife, but not the counts that give the quantiles by year.
"""

import numpy as np
from scipy import special

BLOCK = 8192


def gaussian(model):
    """Each sampler gives the normal scores of three sources, and -ln P(X > x) of the Pareto one."""
    factor = np.linalg.cholesky(model._joined[0][0].matrix)

    def sample(generator, n):
        z = factor @ generator.standard_normal((4, n))
        return z[:3], -np.log(special.ndtr(-z[3]))

    return sample


def student(model):
    """Like deplife, it reads the t distribution from a table: straight lines, evenly spaced in asinh t."""
    factor, df = np.linalg.cholesky(model._joined[0][0].matrix), model.dependence.df
    reach, per_unit = 8, 256
    knots = np.sinh(np.arange(-reach * per_unit, reach * per_unit + 2) / per_unit)
    scores = np.copysign(special.ndtri(special.stdtr(df, -np.abs(knots))), knots)
    exponentials = -np.log(special.stdtr(df, -knots))
    tables = [(values, np.diff(values)) for values in (scores, exponentials)]

    def look_up(table, t):
        place = (np.arcsinh(t).clip(-reach, reach) + reach) * per_unit
        row = place.astype(np.intp)
        return table[0].take(row) + table[1].take(row) * (place - row)

    def sample(generator, n):
        t = factor @ generator.standard_normal((4, n))
        t *= np.sqrt(df / generator.chisquare(df, n))
        return look_up(tables[0], t[:3]), look_up(tables[1], t[3])

    return sample


def gumbel(model):
    root, child = 1 - abs(model.dependence.between), 1 - model.dependence.groups[0].tau  # 1 / theta

    def log_stable(generator, alpha, shape):
        angle = np.pi * generator.random(shape)
        whole = np.sin(angle)
        rest = np.sin((1 - alpha) * angle) / (whole * generator.standard_exponential(shape))
        return np.log(np.sin(alpha * angle) / whole) + (1 - alpha) / alpha * np.log(rest)

    def sample(generator, n):
        frailties = log_stable(generator, root, n) * (root / child) + log_stable(
            generator, child / root, (2, n)
        )
        logs = np.log(generator.standard_exponential((2, 2, n))) - frailties[:, None]
        minus_log_u = np.exp(child * logs).reshape(4, n)
        z = special.ndtri(np.exp(-minus_log_u[:3]))
        z[2] *= -1  # the claims are the flipped group
        return z, minus_log_u[3]

    return sample


def simulate(model, sampler, paths, seed=1):
    """The means of the yearly gain, of ruin, of the years in ruin and of the deficit, with their errors."""
    generator, sample = np.random.Generator(np.random.SFC64(seed)), sampler(model)
    market, costs, cycle = model.market, model.costs, model.market.cycle
    levels, reached = np.array(cycle.premium_levels), np.cumsum(cycle.transitions, axis=1).T.copy()
    mean_return = sum(a.weight * a.distribution.mean() for a in model.assets.values())
    loadings = np.array([a.weight * a.distribution.std() for a in model.assets.values()])
    usual, large = (source.distribution for source in model.claims.values())
    sums, squares = np.zeros(4), np.zeros(4)
    for start in range(0, paths, BLOCK):
        n = min(BLOCK, paths - start)
        equity, state = np.full(n, model.equity), np.full(n, cycle.start)
        years, deficit = np.zeros(n), np.zeros(n)
        for year in range(model.years):
            if year:
                u = generator.random(n)
                state = np.add(u > reached[0].take(state), u > reached[1].take(state), dtype=np.intp)
            z, exponential = sample(generator, n)
            volume = market.share * market.volume * (1 + market.growth) ** year
            inflow = ((levels - costs.upfront) * volume).take(state)
            claims = np.exp(usual.mu + usual.sigma * z[2])
            claims += np.exp(np.log(large.minimum) + exponential / large.shape)
            earnings = loadings @ z[:2] + mean_return
            earnings *= equity + inflow
            earnings += inflow
            earnings -= (1 + costs.settlement) * claims
            equity += np.minimum(earnings, (1 - model.tax_rate) * earnings)
            years += equity < 0
            deficit -= np.minimum(equity, 0) * (1 + model.risk_free_rate) ** -(year + 1)
        figures = np.stack([(equity - model.equity) / model.years, years > 0, years, deficit])
        sums += figures.sum(axis=1)
        squares += np.einsum("ij,ij->i", figures, figures)
    means = sums / paths
    names = ("expected_gain", "ruin_probability", "years_in_ruin", "epd")
    return dict(
        zip(names, zip(means, np.sqrt((squares / paths - means**2) / paths), strict=True), strict=True)
    )
