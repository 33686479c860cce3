"""Reinsurance, portfolios and the rearrangement algorithm in careful NumPy."""

import numpy as np
from scipy import special

POINTS = 1 << 16


def programme(count, claim, layers, retained, years, seed=1):
    """Each year's gross, recoveries, net and reinstatement premiums, under a tower and then a quota share.

    `claim(generator, n)` draws the claims. Blocks stay in the cache, and only large claims meet the layers.
    """
    generator = np.random.Generator(np.random.SFC64(seed))
    out, block = np.zeros((len(layers) + 3, years)), max(int(60_000 / count), 1)
    for start in range(0, years, block):
        counts = generator.poisson(count, min(block, years - start))
        ends, own = np.cumsum(counts), out[:, start : start + block]
        claims = claim(generator, ends[-1])
        own[0, counts > 0] = np.add.reduceat(claims, (ends - counts)[counts > 0])
        places = np.flatnonzero(claims > layers[0].retention)
        large, year = claims[places], np.searchsorted(ends, places, side="right")
        for row, layer in enumerate(layers, 1):
            own[row] = np.bincount(year, np.clip(large - layer.retention, 0, layer.limit), counts.size)
    for row, layer in enumerate(layers, 1):
        rates = layer.reinstatements
        most = min(layer.aggregate_limit, np.inf if rates is None else (len(rates) + 1) * layer.limit)
        used = np.clip(out[row] - layer.aggregate_deductible, 0, most)
        for k, rate in enumerate(rates or ()):
            out[-1] += layer.premium * rate / layer.limit * np.clip(used - k * layer.limit, 0, layer.limit)
        out[row] = layer.share * used
    out[-2] = retained * (out[0] - out[1:-2].sum(axis=0))
    return out


def margin(risk, df):
    """A loss as a function of a normal or t variable: in closed form, or by straight lines in a table."""
    if df is None and type(risk).__name__ == "Lognormal":
        return lambda z: np.exp(risk.mu + risk.sigma * z)
    reach, per_unit = (5.0, 512) if df else (2.8, 1024)
    knots = np.sinh(np.arange(-int(reach * per_unit), int(reach * per_unit) + 2) / per_unit)
    tails = special.stdtr(df, -np.abs(knots)) if df else special.ndtr(-np.abs(knots))
    values = np.where(knots < 0, risk.ppf(tails), risk.isf(tails))
    rises, centre = np.diff(values), int(reach * per_unit)

    def look_up(x):
        place = (np.arcsinh(x) * per_unit).clip(-centre, centre) + centre
        row = place.astype(np.intp)
        return values.take(row) + rises.take(row) * (place - row)

    return look_up


def scenarios(margins, correlation, df, draws, seed=1):
    """A row for each risk."""
    generator, factor = np.random.Generator(np.random.SFC64(seed)), np.linalg.cholesky(correlation)
    losses = np.empty((len(margins), draws))
    for start in range(0, draws, 4096):
        x = factor @ generator.standard_normal((len(margins), min(4096, draws - start)))
        if df:
            x *= np.sqrt(df / generator.chisquare(df, x.shape[1]))
        for row, loss in enumerate(margins):
            losses[row, start : start + 4096] = loss(x[row])
    return losses


def tree(groups, correlation, draws):
    """Each group's scenarios, reordered so that their totals follow a Gaussian copula."""
    scores = scenarios([lambda z: z] * len(groups), correlation, None, draws, seed=0)
    losses = []
    for seed, (ranks, group) in enumerate(zip(scores, groups, strict=True), 1):
        own, sources = scenarios(*group, draws, seed), np.empty(draws, np.intp)
        sources[ranks.argsort()] = own.sum(axis=0).argsort()
        losses.append(own.take(sources, axis=1))
    return np.concatenate(losses)


def measures(losses, level):
    """VaR, and each risk's part of TVaR."""
    total, rank = losses.sum(axis=0), round(level * losses.shape[1]) - 1
    quantile = np.partition(total, rank)[rank]
    return quantile, losses[:, total > quantile].mean(axis=1)


def var_bounds(quantile_functions, level):
    middles, generator, bounds = (np.arange(POINTS) + 0.5) / POINTS, np.random.default_rng(0), []
    for levels, extreme in ((level * middles, np.max), (level + (1 - level) * middles, np.min)):
        descending = np.array([ppf(levels[::-1]) for ppf in quantile_functions])
        arranged = generator.permuted(descending, axis=1)
        sums, before, found = arranged.sum(axis=0), None, None
        while before is None or abs(found - before) > 1e-4 * abs(found):
            for own, values in zip(arranged, descending, strict=True):
                sums -= own
                own[sums.argsort()] = values
                sums += own
            before, found = found, extreme(sums)
        bounds.append(found)
    return bounds
