"""Vines for the tests, and a slow recursion that follows the definition."""

import numpy as np

from deplife import copulas as c

EXAMPLE = c.Vine(
    [
        (0, 1, (), c.BB1(0.5, 1.5)),
        (1, 2, (), c.Tawn(2.5, 0.4, 0.9)),
        (2, 3, (), c.Clayton(2).flip(0)),
        (0, 2, (1,), c.BB7(1.5, 0.8).survival()),
        (1, 3, (2,), c.Frank(-3)),
        (0, 3, (1, 2), c.Frank(1)),
    ]
)
PAIRS = [
    c.Independence(),
    c.Gaussian(0.4),
    c.StudentT(-0.3, 4),
    c.Frank(2),
    c.Gumbel(1.4),
    c.Joe(1.3),
    c.Clayton(0.7),
    c.BB1(0.3, 1.2),
    c.BB7(1.3, 0.4),
    c.Tawn(2, 0.3, 0.8),
]


def random_edges(dim, trees, seed, pick=None):
    """A random regular vine, with its edges in any order and either way round."""
    rng, edges = np.random.default_rng(seed), []
    pick = pick or (lambda *_: PAIRS[rng.integers(len(PAIRS))].flip(np.flatnonzero(rng.integers(2, size=2))))
    nodes = [({k}, {()}) for k in range(dim)]  # each with its variables, and the nodes that it joins
    for _ in range(trees):
        groups, made = list(range(len(nodes))), []
        for a, b in rng.permutation([(a, b) for a in range(len(nodes)) for b in range(len(nodes))]):
            if groups[a] != groups[b] and nodes[a][1] & nodes[b][1]:
                groups = [groups[a] if group == groups[b] else group for group in groups]
                left, right = nodes[a][0], nodes[b][0]
                edge = (*(left - right), *(right - left), tuple(left & right))
                edges.append((*edge, pick(*edge)))
                made.append((left | right, {a, b}))
        nodes = made
    return [edges[k] for k in rng.permutation(len(edges))]


def conditional(edges, u, variable, given):
    if not given:
        return u[:, variable]
    for first, second, inner, copula in edges:
        if variable in (first, second) and {first, second, *inner} == {variable, *given}:
            values = [conditional(edges, u, k, inner) for k in (first, second)]
            axis = int(variable == first)
            return copula.conditional_cdf(values[1 - axis], values[axis], given_axis=axis)
    raise AssertionError((variable, given))


def logpdf(edges, u):
    return sum(
        copula.logpdf(np.column_stack([conditional(edges, u, k, given) for k in (first, second)]))
        for first, second, given, copula in edges
    )


def as_vine(corr, df=None, seed=0):
    """An elliptical copula is a vine on its partial correlations, with one more df in each tree."""

    def pair(first, second, given):
        inverse = np.linalg.inv(corr[np.ix_(*[[first, second, *given]] * 2)])
        partial = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
        return c.Gaussian(partial) if df is None else c.StudentT(partial, df + len(given))

    return c.Vine(random_edges(len(corr), len(corr) - 1, seed, pair))
