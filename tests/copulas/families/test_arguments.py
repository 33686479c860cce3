"""Arrays of every kind are taken, and bad input is refused with its place and cause."""

import re
import signal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from deplife import InputError, set_threads
from deplife._base.runtime import core
from deplife.copulas import (
    Clayton,
    Comonotonic,
    Countermonotonic,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Joe,
    Nested,
    StudentT,
)
from deplife.copulas._families import evaluate

POINTS = np.random.default_rng(0).random((700, 2)).astype(np.float32).astype(float)
PAIR = Gumbel(2).flip(0)


def unaligned(array):
    packed = np.zeros(array.shape, dtype=[("pad", "u1"), ("value", "f8")])
    packed["value"] = array
    return packed["value"]


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        unaligned,
        pd.DataFrame,
        lambda u: u.tolist(),
        lambda u: u.astype(np.float32),
        lambda u: u.astype(">f8"),
        lambda u: u[::-1, ::-1].copy()[::-1, ::-1],
        lambda u: np.repeat(u, 2, axis=1)[:, ::2],
        lambda u: np.broadcast_to(u, u.shape),
    ],
)
def test_any_layout_gives_the_same_values(convert):
    u = convert(POINTS)
    assert_array_equal(PAIR.logpdf(u), PAIR.logpdf(POINTS))
    assert_array_equal(PAIR.conditional_cdf(*np.asarray(u).T), PAIR.conditional_cdf(*POINTS.T))


def test_shapes_broadcast():
    assert (
        type(PAIR.cdf([1, 1])) is type(PAIR.conditional_ppf(0.5, 0.5)) is type(Frank(2).generator(1)) is float
    )
    assert PAIR.cdf(POINTS.reshape(7, 100, 2)).shape == (7, 100)
    assert PAIR.rosenblatt(POINTS[0]).shape == (2,)
    assert_array_equal(
        PAIR.conditional_cdf([[0.2], [0.6]], [0.1, 0.5, 0.9])[1], PAIR.conditional_cdf(0.6, [0.1, 0.5, 0.9])
    )
    assert PAIR.pdf(np.empty((0, 2))).shape == PAIR.conditional_cdf([], 0.5).shape == (0,)
    assert PAIR.sample(0).shape == (0, 2)


def test_chunks_change_nothing_and_report_progress(monkeypatch):
    sample, cdf, steps = PAIR.sample(700, rng=1), PAIR.cdf(POINTS), []
    set_threads(1)
    monkeypatch.setattr(evaluate, "_CHUNK_VALUES", 602)
    assert_array_equal(PAIR.sample(700, rng=1, progress=lambda *step: steps.append(step)), sample)
    assert_array_equal(PAIR.cdf(POINTS), cdf)
    assert steps == [(301, 700), (602, 700), (700, 700)]


def test_a_generator_is_advanced():
    rng = np.random.default_rng(1)
    assert not np.array_equal(PAIR.sample(3, rng=rng), PAIR.sample(3, rng=rng))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -5e-324, 1 + 2**-52])
@pytest.mark.parametrize("method", ["cdf", "pdf", "logpdf", "rosenblatt", "inverse_rosenblatt"])
def test_a_bad_value_is_named(bad, method, instruction_set):
    for copula in PAIR, Gaussian(0.2, dim=3):
        u = np.full((40_001, copula.dim), 0.5)
        u[40_000, 1] = bad
        with pytest.raises(InputError, match=r"u\[40000, 1\] is .*expected a number from 0 to 1"):
            getattr(copula, method)(u)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PAIR.cdf(0.5), "u has shape (); expected (n, 2)"),
        (lambda: PAIR.cdf(POINTS.T), "u has shape (2, 700)"),
        (lambda: PAIR.cdf(["a", "b"]), "u must be a number or an array"),
        (lambda: PAIR.conditional_cdf(0.5, [0.1, 2]), "given[1] is 2.0"),
        (lambda: PAIR.conditional_ppf([0.1, 0.2], [0.1] * 3), "shapes that broadcast"),
        (lambda: PAIR.conditional_cdf(0.5, 0.5, given_axis=2), "given_axis is 2"),
        (lambda: Frank(1, 3).conditional_cdf(0.5, 0.5), "the copula has 3 dimensions"),
        (lambda: PAIR.sample(-1), "n is -1"),
        (lambda: PAIR.sample(10**12), "from 0 to 2,000,000,000"),
        (lambda: PAIR.flip(2), "axis is 2"),
        (lambda: PAIR.flip([0, 0]), "each axis at most once"),
        (lambda: Comonotonic().pdf([0.5, 0.5]), "has no density"),
        (lambda: Comonotonic(3).logpdf([0.5] * 3), "has no density"),
        (lambda: Clayton(2, 17).survival().cdf([0.5] * 17), "at most 16 flipped axes"),
        (lambda: Clayton(-1.5), "Clayton's theta is -1.5; expected a finite number, at least -1"),
        (lambda: Frank(-1, 3), "Frank's theta in 3 dimensions is -1"),
        (lambda: Gumbel(0.9), "at least 1"),
        (lambda: Joe(np.nan), "Joe's theta is nan"),
        (lambda: Frank(1e300), "at most 1e+10"),
        (lambda: Independence(1), "dim is 1"),
        (lambda: Gumbel(2, 10**6), "from 2 to 1,000"),
        (lambda: Countermonotonic(3), "only two coordinates"),
        (lambda: Gumbel.from_tau(-0.2), "flip one axis"),
        (lambda: Frank.from_tau(1), "strictly between -1 and 1"),
        (lambda: Frank.from_tau(1 - 1e-13), "too near 1"),
        (lambda: Clayton.from_rho(-0.2, dim=3), "for Clayton in 3 dimensions"),
        (lambda: Gaussian.from_tau(1), "tau is 1.0"),
        (lambda: Independence.from_tau(0.1), "expected 0"),
        (lambda: PAIR._theta_from_tau([-0.1, 0.1]), "tau[1] is 0.1"),
        (lambda: Frank(2).inverse_generator(-1), "s is -1.0"),
        (lambda: Frank(2).cross_ratio(1), "strictly between 0 and 1"),
        (lambda: StudentT(0.5, 0.5), "df is 0.5"),
        (lambda: Gaussian(1), "corr is 1.0"),
        (lambda: Gaussian(-0.6, dim=3), "corr in 3 dimensions is -0.6"),
        (lambda: Gaussian([0.1, 0.2]), "corr has shape (2,)"),
        (lambda: Gaussian(np.eye(3), dim=2), "dim is 2, but corr is 3 by 3"),
        (lambda: Gaussian([[2, 0], [0, 1]]), "corr[0, 0] is 2.0; expected 1 on the diagonal"),
        (lambda: Gaussian([[1, np.nan], [0, 1]]), "corr[0, 1] is nan"),
        (lambda: Gaussian([[1, 0.2], [0.3, 1]]), "expected a symmetric matrix"),
        (lambda: Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "smallest eigenvalue is -0.8"),
        (lambda: Nested(Joe(2), [Joe(3), None]), "expected a Clayton, Gumbel or Frank copula"),
        (lambda: Nested(Frank(-1), [Frank(3), None]), "flip one group"),
        (lambda: Nested(Frank(2), [Frank(3)]), "at least two"),
        (lambda: Nested(Frank(2), [None, Frank(1)]), "children[1] is Frank(theta=1.0); a child's theta must"),
        (lambda: Nested(Frank(2), [Gumbel(3), None]), "families do not mix"),
        (lambda: Nested(Frank(2), [Frank(3).survival(), None]), "cannot be reflected"),
        (lambda: Nested(Frank(2), [Frank(3), 2]), "or None for a plain coordinate"),
        (lambda: Nested(Frank(2), [Frank(3, 100), None]), "at most 100"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=re.escape(message)):
        call()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends signals")
def test_a_signal_stops_one_long_call_of_a_kernel():
    def stop(*_):
        raise TimeoutError

    rows = 50_000_000  # several seconds of work, and no memory until it is done
    u, out = np.broadcast_to([0.3, 0.6], (rows, 2)), np.zeros((rows, 1))
    spec, usual = StudentT(0.5, 2.5)._spec(), signal.signal(signal.SIGVTALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(TimeoutError):
            core.copulas.evaluate(spec, "cdf", u, out)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)
    assert out[0, 0] > 0 == out[-1, 0]
