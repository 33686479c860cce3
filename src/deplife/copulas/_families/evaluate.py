"""Carries arrays to the kernels and back, in chunks so that Ctrl-C is heard, and without copies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deplife._base import checks
from deplife._base.checks import Floats, Progress, Rng
from deplife._base.chunks import chunks
from deplife._base.errors import InputError
from deplife._base.runtime import core

MAX_SAMPLE_VALUES = 4_000_000_000
_CHUNK_VALUES = 1 << 21
_BLOCK_ROWS = 256  # the least that keeps a thread busy


def probabilities(name: str, value: ArrayLike) -> Floats:
    array = checks.floats(name, value)
    checks.require(name, array, (array >= 0) & (array <= 1), "a number from 0 to 1")
    return array


def points(u: ArrayLike, dim: int) -> Floats:
    array = checks.floats("u", u)
    if array.ndim == 0 or array.shape[-1] != dim:
        raise InputError(f"u has shape {array.shape}; expected (n, {dim}): one column for each coordinate")
    return array


def at_points(spec: core.copulas.Spec, function: str, u: ArrayLike) -> Floats:
    """The kernel checks the values as it reads them, so good input is passed over only once."""
    array = points(u, spec.dim)
    rows = np.require(array.reshape(-1, spec.dim), requirements="A")
    width = spec.dim if function.endswith("rosenblatt") else 1
    out = np.empty((len(rows), width))
    for chunk in _chunks(len(rows), spec.dim):
        if not core.copulas.evaluate(spec, function, rows[chunk], out[chunk]):
            probabilities("u", array)
    return out.reshape(array.shape if width > 1 else array.shape[:-1])


def conditional(
    pair: core.copulas.Bivariate, name: str, value: ArrayLike, given: ArrayLike, axis: int, *, inverse: bool
) -> Any:
    axis = checks.integer("given_axis", axis, maximum=1)
    values, givens = probabilities(name, value), probabilities("given", given)
    try:
        values, givens = np.broadcast_arrays(values, givens)
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape} and given {givens.shape}; expected shapes that broadcast"
        ) from None
    out = np.empty(values.shape)
    flat_values, flat_givens, flat_out = (
        np.require(array.reshape(-1), requirements="A") for array in (values, givens, out)
    )
    for chunk in _chunks(out.size, 2):
        core.copulas.conditional(pair, axis, inverse, flat_values[chunk], flat_givens[chunk], flat_out[chunk])
    return checks.scalar_or_array(out)


def sample(spec: core.copulas.Spec, n: int, rng: Rng, progress: Progress | None) -> Floats:
    n = checks.integer("n", n, maximum=MAX_SAMPLE_VALUES // spec.dim)
    seed = checks.seed(rng)
    out = np.empty((n, spec.dim))
    for chunk in _chunks(n, spec.dim, progress):
        core.copulas.sample(spec, seed, chunk.start, out[chunk])
    return out


def _chunks(n: int, dim: int, progress: Progress | None = None) -> Iterator[slice]:
    """Above two dimensions a row may cost a thousand times more for one copula than for another."""
    rows = _BLOCK_ROWS * core.threads()
    size = max(_CHUNK_VALUES // dim, rows)
    return chunks(n, size, progress, least=None if dim == 2 else rows * max(256 // dim**2, 1))
