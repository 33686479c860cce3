import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from deplife import InputError, copulas as c

PARTS = [c.Clayton(2), None, c.StudentT(0.4, 3, dim=3), c.Clayton(2)]
BLOCKS = c.Blocks(PARTS)


def test_the_cdf_is_the_product():
    assert c.Blocks([c.Clayton(2), c.Gumbel(2)]).cdf([0.3, 0.6, 0.5, 0.8]) == pytest.approx(
        0.134476910, abs=5e-10
    )
    u = np.linspace(0.3, 0.9, 8)
    expected = PARTS[0].flip(1).cdf(u[:2]) * u[2] * PARTS[2].cdf(u[3:6]) * PARTS[3].flip(0).cdf(u[6:])
    assert BLOCKS.flip([1, 2, 6]).cdf(u) == pytest.approx(expected, rel=1e-14)


def test_the_parts_are_independent_even_when_equal():
    u = BLOCKS.sample(20_000, rng=1)
    assert_allclose(c.sample_tau(u), BLOCKS.tau, atol=0.016)
    assert_array_equal(BLOCKS.sample(301, rng=1), u[:301])
    expected = PARTS[0].logpdf(u[:, :2]) + PARTS[2].logpdf(u[:, 3:6]) + PARTS[3].logpdf(u[:, 6:])
    assert_allclose(BLOCKS.logpdf(u), expected, atol=1e-12)
    assert_array_equal(BLOCKS.rosenblatt(u)[:, 3:6], PARTS[2].rosenblatt(u[:, 3:6]))
    assert_allclose(BLOCKS.inverse_rosenblatt(BLOCKS.rosenblatt(u)), u, rtol=1e-9)
    assert_array_equal(BLOCKS.survival().tail_dependence.upper[0], [1, 2**-0.5, 0, 0, 0, 0, 0, 0])
    assert pickle.loads(pickle.dumps(BLOCKS)) == BLOCKS == eval(repr(BLOCKS), vars(c))


def test_two_coordinates_have_conditionals():
    assert c.Blocks([None, None]).conditional_cdf(0.3, 0.9) == 0.3
    assert c.Blocks([c.Joe(2)]).conditional_ppf(0.3, 0.9) == c.Joe(2).conditional_ppf(0.3, 0.9)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([None], "1 coordinates"),
        (c.Joe(2), "a list of copulas"),
        ([c.Joe, None], r"copulas\[0\]"),
        ([None] * 1001, "1,000"),
    ],
)
def test_bad_parts(parts, message):
    with pytest.raises(InputError, match=message):
        c.Blocks(parts)


def test_elliptical_copulas_keep_a_frames_labels():
    names = ["motor", "home", "pet"]
    frame = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]], index=names, columns=names)
    for copula in c.Gaussian(frame), c.StudentT.from_tau(frame / 2 + np.eye(3) / 2, 4).survival():
        assert pickle.loads(pickle.dumps(copula)).labels == tuple(names)
    assert c.Gaussian(frame.iloc[::-1]) == c.Gaussian(frame.reset_index(drop=True)) == c.Gaussian(frame)
    assert c.Gaussian(pd.DataFrame(frame.to_numpy())).labels is None
    with pytest.raises(InputError, match="expected the same labels"):
        c.Gaussian(frame.rename(index={"pet": "vet"}))
