"""The chain ladder written out link by link, and the triangles that its tests share."""

import numpy as np

from deplife.io import ReadOptions
from deplife.reserving import Triangle, read_triangles
from tests.support import third_party_data


def totals(name, column=None, **arguments):
    """The triangles of a published file of cumulative amounts."""
    options = ReadOptions(columns={"amount": column} if column else {})
    path = third_party_data(f"triangles/{name}.csv")
    lines = read_triangles(path, cumulative=True, options=options, **arguments)
    return lines if len(lines) > 1 else next(iter(lines.values()))


def random_triangle(origins, periods, seed, /, **arguments):
    links = 1 + np.random.default_rng(seed).gamma(4, 0.25, (origins, periods)) * 0.7 ** np.arange(periods)
    return Triangle(100 * links.cumprod(axis=1), cumulative=True, **arguments).upper()


def ladder(cells, power=1, last=None, extremes=0):
    """The ultimates, and the squared error left after 0, 1, 2… more diagonals."""
    origins, periods = cells.shape
    ages = [np.flatnonzero(~np.isnan(row))[-1] for row in cells]
    full, factors, variances, volumes = cells.copy(), [], [], []
    for j in range(periods - 1):
        links = [(row[j + 1] / row[j], row[j] ** power) for row in cells if not np.isnan(row[j + 1])]
        links = sorted(links[-(last or origins) :])
        if len(links) > 2 * extremes:
            links = links[extremes : len(links) - extremes]
        volumes.append(sum(w for _, w in links))
        factors.append(sum(w * link for link, w in links) / volumes[j])
        if len(links) > 1:
            variances.append(sum(w * (link - factors[j]) ** 2 for link, w in links) / (len(links) - 1))
        else:
            variances.append(min(variances[-1] ** 2 / variances[-2], *variances[-2:]))
        full[:, j + 1] = np.where(np.isnan(cells[:, j + 1]), full[:, j] * factors[j], cells[:, j + 1])
    left = np.zeros(periods)
    for k in range(periods):
        for j in range(periods - 1):
            ahead = [i for i in range(origins) if ages[i] + k <= j]
            gained = sum(full[i, j] ** power for i in range(origins) if ages[i] <= j < ages[i] + k)
            process = sum(full[i, -1] ** 2 / full[i, j] ** power for i in ahead)
            estimation = full[ahead, -1].sum() ** 2 / (volumes[j] + gained)
            left[k] += variances[j] / factors[j] ** 2 * (process + estimation)
    return full[:, -1], left
