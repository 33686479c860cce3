"""The probabilities of a total on a grid. Each method takes `above`, P(Y > j) of a claim Y on that grid.

What `above` has left at its end belongs to claims beyond the grid. It is lost to the result, which
is therefore exact on the grid however short that is.
"""

import math

import numpy as np

from deplife._base.checks import Floats, Progress
from deplife._base.chunks import chunks
from deplife._base.errors import ConvergenceError
from deplife._base.runtime import core
from deplife.distributions import Binomial, Count, resolution

_MOST_TILT = 24.0
_WORK_PER_CALL = 1 << 31
_TOLERANCE = 1e-10


def masses(above: Floats) -> Floats:
    return -np.diff(above, prepend=1.0)


def _log_wrap_bound(count: Count, f: Floats, length: int) -> float:
    """Chernoff's bound on the probability that claims on the grid add up to `length` or more."""
    # Spreading each claim to the two ends of its bin can only raise the generating function.
    width = -(-f.size // 128)
    bins = np.append(f, np.zeros(-f.size % width)).reshape(-1, width)
    upper = bins @ (np.arange(width) / width)
    coarse = np.append(bins.sum(axis=1) - upper, 0) + np.append(0, upper)
    t = np.geomspace(1, 300, 24) / length
    with np.errstate(all="ignore"):
        less_one = np.exp(np.outer(t, width * np.arange(coarse.size))) @ coarse - 1
        return float(np.fmin.reduce(count._log_pgf(less_one) - t * length, initial=0.0))


def by_fft(count: Count, above: Floats, size: int) -> Floats:
    from scipy import fft

    f, length = masses(above), fft.next_fast_len(2 * size, real=True)
    # Tilting damps what wraps round but magnifies rounding error, so use no more than is needed.
    tilt = min(max(_log_wrap_bound(count, f, length) + 35, 0), _MOST_TILT)
    if tilt > 0:
        damping = np.exp(np.arange(size) * (-tilt / length))
        f *= damping[: f.size]
    f[0] = -above[0]  # the transform less one, whose digits survive where most claims are zero
    with np.errstate(all="ignore"):
        exponent = count._log_pgf(fft.rfft(f, length))
    spectrum = np.zeros_like(exponent)
    np.exp(exponent, out=spectrum, where=exponent.real > exponent[0].real - 60)
    del exponent
    whole = fft.irfft(spectrum, length, overwrite_x=True)
    g = np.where(whole[:size] > max(-whole.min(), 0), whole[:size], 0.0)
    return g / damping if tilt > 0 else g


def by_recursion(count: Count, above: Floats, size: int, progress: Progress | None) -> Floats:
    """Panjer's recursion, which for a fixed number of claims is De Pril's."""
    f, g, shift = masses(above), np.zeros(size), 0
    mean, contagion = count._mean_and_contagion
    if contagion == -1:
        if not f.any() or (shift := round(mean) * int(np.argmax(f > 0))) >= size:
            return g
        f = f[np.argmax(f > 0) :]
        divisor, log_first = f[0], mean * math.log(f[0])
    else:
        divisor, log_first = 1 + contagion * above[0], float(count._log_pgf(-above[:1])[0])
    a, b = contagion / divisor, (mean - contagion) / divisor

    # The first term may underflow, so start from 1 and keep count of the scale.
    terms = g[shift : int(min(size, shift + 1 + count.support()[1] * (f.size - 1 or 1e-300)))]
    terms[0], rescalings = 1.0, 0
    stretch = max(_WORK_PER_CALL // min(f.size, terms.size), 2048)
    for part in chunks(terms.size - 1, stretch, progress):
        rescalings += core.risk.recurse(f, a, b, terms, part.start + 1, part.stop + 1)
    with np.errstate(all="ignore"):
        root = np.exp(0.5 * (log_first + rescalings * core.risk.RESCALE_BITS * math.log(2)))
        g *= root
        g *= root
        if isinstance(count, Binomial):
            error = np.abs(g - by_fft(count, above, size)).sum()
            if not error < _TOLERANCE + 10 * resolution(count.mean()):
                raise ConvergenceError(
                    f"the recursion is unstable for {count!r} with these claims: its terms of both signs "
                    'have let rounding errors grow. Use method="fft"'
                )
    return np.maximum(g, 0)


def by_convolution(copies: int, above: Floats, size: int, progress: Progress | None) -> Floats:
    """By repeated squaring. Every term is positive, so each probability keeps its relative accuracy."""

    def convolve(first: Floats, second: Floats) -> Floats:
        result = np.zeros(min(size, first.size + second.size - 1))
        for part in chunks(min(first.size, size), max(_WORK_PER_CALL // second.size, 1)):
            length = min(result.size - part.start, part.stop - part.start + second.size - 1)
            result[part.start : part.start + length] += core.risk.convolve(first[part], second, length)
        return result

    f, g = masses(above), np.ones(1)
    bits = f"{copies:b}"
    for done, bit in enumerate(bits, 1):
        g = convolve(convolve(g, g), f) if bit == "1" else convolve(g, g)
        if progress is not None:
            progress(done, len(bits))
    return np.append(g, np.zeros(size - g.size))
