"""A careful NumPy simulation of monthly last-survivor annuities: Gompertz lives, Frank at birth, a trend.

A policy at a time, with its paths across the rows of cache-sized blocks.
"""

import numpy as np

from benchmarks.numpy_baseline import FEMALE, LAST_AGE, MALE, THETA

BLOCK = 64


def _summed(age, law, t):
    mode, dispersion = law
    return np.exp((age - mode) / dispersion) * np.expm1(t / dispersion)


def _lifetimes(age, law, hazards, factors, yearly, on_path):
    year = (on_path[:, 1:] < hazards[:, None]).sum(axis=1)
    rows = np.arange(len(year))
    central = yearly[year] + (hazards - on_path[rows, year]) / factors[rows, year]
    return law[1] * np.log1p(central / np.exp((age - law[0]) / law[1]))


def simulate(x, y, amounts, interest, paths, logs=None, first_age=0, seed=0):
    """(trend_only, total). `logs` is the log factor on the hazard by sex, age, path and year."""
    rng, whole = np.random.default_rng(seed), np.expm1(-THETA)
    trend_only, total = np.zeros(paths), np.zeros(paths)
    every = None if logs is None else np.exp(logs)
    for *ages, amount in zip(x, y, amounts, strict=True):
        years = np.arange(int(LAST_AGE - min(ages)))
        t = np.arange(12 * years.size) / 12
        weights = amount / 12 * (1 + interest) ** -t
        laws = MALE, FEMALE
        today = [np.exp(-_summed(0, law, age)) for age, law in zip(ages, laws, strict=True)]
        a0, b0 = (np.expm1(-THETA * p) for p in today)
        both_today = np.log1p(a0 * b0 / whole)

        # x from its own curve given that both live, and then y given x.
        a = np.expm1(rng.random(paths) * both_today) * whole / b0
        level = rng.random(paths) * b0 * (1 + a) / (whole + a * b0)
        b = level * whole / (1 + a - level * a)
        hazards = [-np.log(np.log1p(z) / (-THETA * p)) for z, p in zip((a, b), today, strict=True)]

        lived, parts = [], []
        for sex, (age, law) in enumerate(zip(ages, laws, strict=True)):
            yearly = _summed(age, law, years)
            within = _summed(age, law, t).reshape(-1, 12) - yearly[:, None]
            if every is None:
                factors, on_path = np.ones((1, years.size)), yearly[None]
                lived.append(law[1] * np.log1p(hazards[sex] / np.exp((age - law[0]) / law[1])))
            else:
                places = np.clip(int(age) + years - first_age, 0, every.shape[1] - 1)
                factors = np.ascontiguousarray(every[sex, places, :, years].T)
                on_path = np.pad(np.cumsum(factors[:, :-1] * np.diff(yearly), axis=1), ((0, 0), (1, 0)))
                lived.append(_lifetimes(age, law, hazards[sex], factors, yearly, on_path))
            parts.append((-factors, np.log(THETA * today[sex]) - on_path, within))
        payments = np.minimum(np.ceil(12 * np.maximum(*lived)).astype(np.intp), t.size)
        total += np.append(0, np.cumsum(weights))[payments]

        for start in range(0, len(factors), BLOCK):
            rows, rises = slice(start, start + BLOCK), []
            for slopes, levels, within in parts:
                z = (slopes[rows, :, None] * within).reshape(-1, years.size, 12)
                z += levels[rows, :, None]
                np.exp(np.maximum(z, -50, out=z), out=z)
                rises.append(np.expm1(np.negative(z, out=z), out=z).reshape(len(z), -1))
            a, b = rises
            x_alive, y_alive, both = (
                np.log1p(z, out=z) @ weights for z in (a * (b0 / whole), b * (a0 / whole), a * b / whole)
            )
            trend_only[rows if every is not None else slice(None)] += (x_alive + y_alive - both) / both_today
    return trend_only, total
