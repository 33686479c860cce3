import numpy as np
import pytest

from deplife import DeplifeWarning, InputError
from deplife.reserving import Tail, Triangle, chain_ladder
from tests.reserving.support import published, turkish


def with_factors(factors):
    pattern = np.cumprod([1, *factors])
    return Triangle([pattern, 2 * pattern], cumulative=True)


@pytest.mark.parametrize(
    ("tail", "factor", "reserve", "error"),
    [
        (Tail(1.05), 1.05, 62_791.34, 28_669.91),
        (1.05, 1.05, 62_791.34, 28_265.18),
        (Tail("exponential"), 1.009436, 54_146.20, 27_188.11),
        ("exponential", 1.009436, 54_146.20, 27_174.07),
        (Tail("inverse-power"), 1.101482, 73_763.32, 30_949.15),
        ("inverse-power", 1.101482, 73_763.32, 30_949.15),
    ],
)
def test_raa(tail, factor, reserve, error):
    result = chain_ladder(published("raa"), tail=tail)
    assert result.tail == pytest.approx(factor, abs=5e-7)
    assert (result.reserve, result.std_error) == pytest.approx((reserve, error), abs=0.005)
    assert result.cash_flows().to_numpy().sum() == pytest.approx(result.reserve)
    assert np.hypot.reduce(result.run_off_errors) == pytest.approx(result.std_error)


def test_a_curve_is_continued_and_paid_along():
    factors = 1 + 2 / np.arange(1, 13) ** 3
    result = chain_ladder(with_factors(factors[:5]), tail=Tail("inverse-power", periods=7))
    assert result.tail == pytest.approx(factors[5:].prod())
    assert result.cash_flows().iloc[0].to_numpy() == pytest.approx(np.diff(np.cumprod(factors))[4:])
    assert "cut short" in result.notes[0]


def test_given_errors_make_the_last_part_of_the_run_off():
    paid = turkish()["liability"]
    bare, tailed = chain_ladder(paid), chain_ladder(paid, tail=Tail(1.05, sigma=70, std_error=0.02))
    own = np.sqrt(70**2 * bare.ultimate + (0.02 * bare.ultimate) ** 2)
    assert tailed.run_off_errors == pytest.approx([*1.05 * bare.run_off_errors, own])
    assert chain_ladder(paid, tail=Tail(1.0)).std_error == bare.std_error


def test_a_tail_below_one_extends_the_last_step():
    result = chain_ladder(turkish()["liability"], tail=Tail(0.98))
    assert result.std_error == chain_ladder(result.triangle, tail=0.98).std_error
    assert "extends the last step's" in result.notes[0]


@pytest.mark.parametrize("curve", ["exponential", "inverse-power"])
@pytest.mark.parametrize("factors", [[1.1, 1.2, 1.3], [1.1, 1.1, 1.1]])
def test_factors_that_do_not_fall(curve, factors):
    with pytest.raises(InputError, match="does not converge; give the tail as a number"):
        chain_ladder(with_factors(factors), tail=Tail(curve))
    stack = chain_ladder({"bad": with_factors(factors), **turkish()}, tail=Tail(curve))
    assert list(stack.reasons) == ["bad"]


def test_an_inverse_power_that_falls_too_slowly():
    with pytest.warns(DeplifeWarning, match="does not converge, as its exponent -0.80"):
        chain_ladder(with_factors(1 + 0.1 / np.arange(1, 6) ** 0.8), tail=Tail("inverse-power"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Tail("weibull"), "tail is 'weibull'"),
        (lambda: Tail(-1), "tail is -1"),
        (lambda: Tail(1.05, periods=10), "paid in one period"),
        (lambda: Tail("exponential", periods=10**6), "from 1 to 2,400"),
        (lambda: Tail(1.05, sigma=-1), "sigma is -1"),
        (lambda: chain_ladder(with_factors([1.5, 1, 0.9]), tail=Tail("exponential")), "not two"),
    ],
)
def test_bad_tails(make, message):
    with pytest.raises(InputError, match=message):
        make()
