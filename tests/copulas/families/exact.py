"""Textbook formulas, with no care for cancellation: mpmath is given enough digits not to need any."""

import mpmath as mp
import numpy as np
from scipy import special

from deplife import copulas

# For each family: the generator, its inverse, and the generator's first and second derivatives.
GENERATORS = {
    "clayton": (
        lambda t, a: (t**-a - 1) / a,
        lambda s, a: max(1 + a * s, mp.mpf(0)) ** (-1 / a),
        lambda t, a: -(t ** (-a - 1)),
        lambda t, a: (a + 1) * t ** (-a - 2),
    ),
    "gumbel": (
        lambda t, a: (-mp.log(t)) ** a,
        lambda s, a: mp.exp(-(s ** (1 / a))),
        lambda t, a: -a * (-mp.log(t)) ** (a - 1) / t,
        lambda t, a: a * (-mp.log(t)) ** (a - 2) * (a - 1 - mp.log(t)) / t**2,
    ),
    "frank": (
        lambda t, a: -mp.log(mp.expm1(-a * t) / mp.expm1(-a)),
        lambda s, a: -mp.log1p(mp.expm1(-a) * mp.exp(-s)) / a,
        lambda t, a: -a / mp.expm1(a * t),
        lambda t, a: a**2 * mp.exp(a * t) / mp.expm1(a * t) ** 2,
    ),
    "joe": (
        lambda t, a: -mp.log1p(-((1 - t) ** a)),
        lambda s, a: 1 - (-mp.expm1(-s)) ** (1 / a),
        lambda t, a: -a * (1 - t) ** (a - 1) / (1 - (1 - t) ** a),
        lambda t, a: a * (1 - t) ** (a - 2) * (a - 1 + (1 - t) ** a) / (1 - (1 - t) ** a) ** 2,
    ),
}


def composed(outer, inner):
    """The generator outer(inner(t, theta), delta). Each part is as in GENERATORS."""
    return (
        lambda t, a: outer[0](inner[0](t, a[0]), a[1]),
        lambda s, a: inner[1](outer[1](s, a[1]), a[0]),
        lambda t, a: outer[2](inner[0](t, a[0]), a[1]) * inner[2](t, a[0]),
        lambda t, a: (
            outer[3](inner[0](t, a[0]), a[1]) * inner[2](t, a[0]) ** 2
            + outer[2](inner[0](t, a[0]), a[1]) * inner[3](t, a[0])
        ),
    )


POWER = (
    lambda t, a: t**a,
    lambda s, a: s ** (1 / a),
    lambda t, a: a * t ** (a - 1),
    lambda t, a: a * (a - 1) * t ** (a - 2),
)
JOE_BASE = (
    lambda t, a: 1 - (1 - t) ** a,
    lambda s, a: 1 - (1 - s) ** (1 / a),
    lambda t, a: a * (1 - t) ** (a - 1),
    lambda t, a: -a * (a - 1) * (1 - t) ** (a - 2),
)
GENERATORS["bb1"] = composed(POWER, GENERATORS["clayton"])
GENERATORS["bb7"] = composed(GENERATORS["clayton"], JOE_BASE)
GENERATORS["amh"] = (
    lambda t, a: mp.log((1 - a * (1 - t)) / t),
    lambda s, a: (1 - a) / (mp.exp(s) - a),
    lambda t, a: a / (1 - a * (1 - t)) - 1 / t,
    lambda t, a: 1 / t**2 - (a / (1 - a * (1 - t))) ** 2,
)


def tawn_terms(parameters, u, v):
    theta, first, second = parameters
    a, b = u**first, v**second
    cdf, by_a, by_b, density = archimedean_terms("gumbel", theta, a, b)
    scale, by_a, by_b = u / a * v / b, first * a * by_a, second * b * by_b
    by_u, by_v = (1 - first) * cdf + by_a, (1 - second) * cdf + by_b
    both = (1 - second) * by_u + (1 - first) * by_b + first * second * a * b * density
    return scale * cdf, scale * by_u / u, scale * by_v / v, scale * both / (u * v)


def archimedean_terms(family, theta, x, y):
    phi, psi, slope, curvature = GENERATORS[family]
    cdf = psi(phi(x, theta) + phi(y, theta), theta)
    by_u = by_v = density = mp.mpf(0)
    if cdf > 0:
        at_cdf = slope(cdf, theta)
        by_u, by_v = slope(x, theta) / at_cdf, slope(y, theta) / at_cdf
        density = -curvature(cdf, theta) * by_u * by_v / at_cdf
    return cdf, by_u, by_v, density


def pair_terms(family, theta, flips, u, v):
    """C, dC/du, dC/dv and the density of a reflected pair. `theta` is a tuple for several parameters."""
    theta = [mp.mpf(value) for value in theta] if isinstance(theta, tuple) else mp.mpf(theta)
    u, v = mp.mpf(u), mp.mpf(v)
    x, y = (1 - u if 0 in flips else u), (1 - v if 1 in flips else v)
    cdf, by_u, by_v, density = (
        tawn_terms(theta, x, y) if family == "tawn" else archimedean_terms(family, theta, x, y)
    )
    if 0 in flips:
        cdf, by_v = y - cdf, 1 - by_v
    if 1 in flips:
        cdf, by_u = u - cdf, 1 - by_u
    return cdf, by_u, by_v, density


def nest_cdf(copula, u):
    """The cdf of a flat or nested Archimedean copula, straight from its definition."""
    nested = isinstance(copula, copulas.Nested)
    root, children = (copula.root, copula.children) if nested else (copula, [None] * copula.dim)
    phi, psi, *_ = GENERATORS[root.name]
    theta, total, start = mp.mpf(root.theta), 0, 0
    for child in children:
        width = 1 if child is None else child.dim
        total += phi(mp.mpf(u[start]) if child is None else nest_cdf(child, u[start : start + width]), theta)
        start += width
    return psi(total, theta)


def mixed_derivative(function, point, count):
    """The derivative in each of the first `count` arguments, by differences over a tiny step."""
    step = mp.mpf(10) ** -18
    total = 0
    for corner in np.ndindex(*[2] * count):
        moved = [mp.mpf(x) + step * int(k) for x, k in zip(point, corner, strict=False)]
        total += (-1) ** (count - sum(corner)) * function([*moved, *point[count:]])
    return total / step**count


def level(x, df):
    """The normal (df None) or Student t distribution function."""
    if df is None:
        return mp.ncdf(x)
    tail = mp.betainc(mp.mpf(df) / 2, 0.5, 0, df / (df + mp.mpf(x) ** 2), regularized=True) / 2
    return tail if x < 0 else 1 - tail


def log_density(x, df):
    """Of the standard normal or Student t distribution in len(x) dimensions."""
    square, dim = mp.fsum(mp.mpf(z) ** 2 for z in x), len(x)
    if df is None:
        return -square / 2 - dim * mp.log(2 * mp.pi) / 2
    df = mp.mpf(df)
    constant = mp.loggamma((df + dim) / 2) - mp.loggamma(df / 2) - dim * mp.log(df * mp.pi) / 2
    return constant - (df + dim) / 2 * mp.log1p(square / df)


def score(p, df):
    """The inverse of `level`, by Newton's method on logarithms."""
    p = mp.mpf(p)
    if p >= 0.5:
        return -score(1 - p, df) if p > 0.5 else mp.mpf(0)
    x = mp.mpf(special.ndtri(float(p)) if df is None else special.stdtrit(df, max(float(p), 1e-100)))
    for _ in range(60):
        tail = level(x, df)
        step = mp.log(tail / p) * tail / (x * mp.exp(log_density([x], df)))
        x *= mp.exp(-step)
        if abs(step) < 1e-14:
            return x
    raise AssertionError(f"no quantile at {p}")


def elliptical_terms(rho, df, x, y):
    """dC/du and the log-density, at the scores x and y."""
    rho = mp.mpf(rho)
    z = (y - rho * x) / mp.sqrt(1 - rho**2)
    given = level(z, None) if df is None else level(z * mp.sqrt((df + 1) / (df + x**2)), mp.mpf(df) + 1)
    margins = log_density([x], df) + log_density([y], df)
    return given, log_density([x, z], df) - mp.log(1 - rho**2) / 2 - margins


def elliptical_cdf(rho, df, x, y):
    """The integral up to the lower score of its density times the other's conditional, in doubles."""
    x, y = sorted([float(x), float(y)])
    end = np.arcsinh(x)
    bend = min(np.arcsinh(y / rho), end)
    graded = np.geomspace(1e-9, 45, 260)
    cuts = np.concatenate([[end], end - graded, end - np.arange(45), bend - graded, bend + graded])
    cuts = np.unique(cuts[cuts <= end])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(cuts)[:, None] / 2
    t = cuts[:-1, None] + half * (nodes + 1)
    s = np.sinh(t)
    z = (y - rho * s) / np.sqrt((1 - rho) * (1 + rho))
    if df is None:
        log_kernel, given = -(s**2) / 2, special.ndtr(z)
    else:
        log_kernel = -(df + 1) / 2 * np.log1p(s**2 / df)
        given = special.stdtr(df + 1, z * np.sqrt((df + 1) / (df + s**2)))
    density = np.exp(log_kernel + np.log(np.cosh(t)) + float(log_density([0], df)))
    return float(np.sum(half * weights * density * given))
