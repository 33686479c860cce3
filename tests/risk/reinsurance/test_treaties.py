import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special, stats

from deplife import InputError, distributions as d, risk
from deplife._base.runtime import core
from deplife.distributions._quantiles import quantile_table

amounts = st.integers(0, 40).map(lambda n: n / 4)
treaties = st.one_of(
    st.builds(risk.QuotaShare, st.sampled_from([0, 0.3, 0.7, 1])),
    st.builds(risk.ExcessOfLoss, amounts, st.sampled_from([0.5, 3, math.inf])),
)


def plain_side(treaty, side, x):
    if isinstance(treaty, risk.QuotaShare):
        ceded = (1 - treaty.retained_share) * x
    else:
        ceded = np.clip(x - treaty.retention, 0, treaty.limit)
    return ceded if side == "ceded" else x - ceded


def test_the_reinsurers_total_two_ways():
    total, treaty = risk.Compound(d.Poisson(200), d.Lomax(3, 300)), risk.ExcessOfLoss(retention=300)
    ceded, payments = treaty.ceded(total), treaty.payments(total)
    assert (ceded.mean(), ceded.var()) == pytest.approx((7500, 9e6), rel=1e-11)
    assert payments.count.mean() == pytest.approx(25)
    assert payments.claim == d.Lomax(3, 600)
    grids = [x.lattice(step=5, size=2**13).probabilities for x in (ceded, payments)]
    assert grids[0] == pytest.approx(grids[1], abs=1e-13)
    assert ceded.skewness() == math.inf


def test_a_layer_has_two_atoms():
    layer = risk.ExcessOfLoss(20, limit=280).ceded(d.Exponential(0.01))
    assert layer.pmf([0, 100, 280]) == pytest.approx([0.1813, 0, 0.0498], abs=5e-5)
    assert layer.cdf(100) - layer.cdf(30) == pytest.approx(0.3053, abs=5e-5)
    assert layer.ppf([0.1, 0.96]).tolist() == [0, 280]
    assert pickle.loads(pickle.dumps(layer)) == layer


@given(st.lists(st.tuples(treaties, st.sampled_from(["ceded", "retained"])), min_size=1, max_size=3))
def test_chained_treaties_match_plain_arithmetic(chain):
    x = np.arange(60.0)
    count, amount = d.Poisson(6), d.Gamma(2, 0.3)
    chances, grid = count.pmf(x), np.linspace(0, 150, 300_001)
    density, paid = amount.pdf(grid), grid
    for treaty, side in chain:
        count, amount = (getattr(treaty, side)(loss) for loss in (count, amount))
        x, paid = plain_side(treaty, side, x), plain_side(treaty, side, paid)
    assert count.moment(2) == pytest.approx(chances @ x**2, rel=1e-10, abs=1e-14)
    assert count.cdf(x[5] + 1e-9) == pytest.approx(chances[x <= x[5] + 1e-9].sum())
    for ours, values in [
        (amount.mean(), paid),
        (amount.moment(2), paid**2),
        (amount.stop_loss(1), np.maximum(paid - 1, 0)),
        (amount.mgf(0.05), np.exp(0.05 * paid)),
    ]:
        assert ours == pytest.approx(integrate.trapezoid(values * density, grid), rel=1e-6, abs=1e-8)
    assert amount.pmf(0) == pytest.approx(integrate.trapezoid((paid < 1e-12) * density, grid), abs=1e-4)


def test_payments_are_the_excess_distribution():
    claim, treaty = d.Lognormal(1, 1), risk.ExcessOfLoss(5, limit=20)
    payment, ceded = treaty.payments(claim), treaty.ceded(claim)
    assert payment.pmf([0, 20]) == pytest.approx([0, claim.sf(25) / claim.sf(5)])
    for order in (1, 2):
        assert payment.moment(order) * claim.sf(5) == pytest.approx(ceded.moment(order), rel=1e-11)
    assert risk.ExcessOfLoss(5).payments(claim).pdf(2) == pytest.approx(claim.pdf(7) / claim.sf(5))
    chained = treaty.payments(risk.QuotaShare(0.5).retained(claim))
    assert chained.mean() == pytest.approx(treaty.payments(d.Lognormal(1 - math.log(2), 1)).mean())
    assert risk.StopLoss(5, 20).payments(claim).mean() == pytest.approx(payment.mean())


def test_stop_loss_on_a_total_with_a_known_tail():
    # A geometric number of exponential claims has P(S > x) = q exp(-p x).
    p, q, retention = 0.2, 0.8, 10
    total, treaty = risk.Compound(d.Geometric(p), d.Exponential(1)), risk.StopLoss(retention)
    ceded, retained, reached = treaty.ceded(total), treaty.retained(total), q * math.exp(-p * retention)
    assert ceded.mean() == pytest.approx(reached / p, rel=1e-6)
    assert ceded.moment(2) == pytest.approx(2 * reached / p**2, rel=1e-5)  # the step adds a little variance
    assert ceded.mgf(0.05) == pytest.approx(1 + reached * 0.05 / (p - 0.05), rel=1e-6)
    assert ceded.mgf(0.25) == math.inf
    assert ceded.mean() + retained.mean() == pytest.approx(total.mean(), rel=1e-9)
    assert retained.pmf([0, retention]) == pytest.approx([p, reached], rel=1e-3)
    assert retained.tvar(0.99) == retention
    assert treaty.payments(total).mean() == pytest.approx(1 / p, rel=1e-3)


def test_the_two_sides_of_a_heavy_total_add_up():
    total = risk.Compound(d.Poisson(10), d.Lomax(1.8, 100))
    treaty = risk.StopLoss(3000)
    assert treaty.ceded(total).mean() + treaty.retained(total).mean() == pytest.approx(total.mean(), rel=1e-7)
    assert treaty.ceded(total).var() == math.inf
    assert risk.StopLoss(3000, 1000).ceded(total).var() < 500**2


def test_a_total_of_layers_has_atoms_at_multiples_of_the_limit():
    ceded = risk.ExcessOfLoss(1, limit=2).ceded(risk.Compound(d.Poisson(3), d.Exponential(1)))
    partial, full = 3 * (math.exp(-1) - math.exp(-3)), 3 * math.exp(-3)
    assert ceded.pmf([0, 2, 4]) == pytest.approx(math.exp(-partial) * stats.poisson.pmf([0, 1, 2], full))


def test_bad_treaties_are_refused():
    total = risk.Compound(d.Poisson(3), d.Uniform(0, 1))
    with pytest.raises(InputError, match="before a stop loss"):
        risk.ExcessOfLoss(1).ceded(risk.StopLoss(2).retained(total))
    with pytest.raises(InputError, match="never exceeds"):
        risk.ExcessOfLoss(1).payments(total)
    with pytest.raises(InputError, match="retained is 80"):
        risk.QuotaShare(80)
    with pytest.raises(InputError, match="limit is 0"):
        risk.StopLoss(1, limit=0)


@pytest.mark.parametrize(
    "loss",
    [
        d.Normal(0.1, 0.4),
        d.Gamma(0.7, 2),
        d.Lognormal(20, 1.5),
        d.Pareto(1.2, 3),
        d.Poisson(4),
        d.Discrete([5]),
        d.as_distribution(stats.t(3)),
        risk.ExcessOfLoss(1, 2).retained(d.Lomax(2, 1)),
        risk.ExcessOfLoss(1, 2).payments(d.Gamma(2, 1)),
    ],
    ids=repr,
)
def test_quantile_tables_match_the_quantile_function(loss, instruction_set):
    z = np.linspace(-7.5, 7.5, 1000)
    tails = np.round(special.ndtr(-np.abs(z)) * 2**53) / 2**53
    for df, arguments, tail in [
        (None, np.where(z < 0, tails, 1 - tails), tails),
        (math.inf, z, special.ndtr(-np.abs(z))),
        (2.5, np.sign(z) * stats.t.isf(tails, 2.5), tails),
    ]:
        exact = np.where(z < 0, loss.ppf(tail), loss.isf(tail))
        found = core.risk.look_up(quantile_table(loss, df), arguments)
        assert found == pytest.approx(exact, rel=1e-6, abs=1e-8)
        assert found[300:700] == pytest.approx(exact[300:700], rel=1e-7, abs=1e-8)
