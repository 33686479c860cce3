import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from deplife import DeplifeWarning, InputError, copulas, distributions as d, risk

LINES = {"motor": d.Normal(10, 3), "home": d.Normal(5, 4)}


def test_normal_lines_match_the_closed_form():
    joined = risk.combine(LINES, copulas.Gaussian(0.25), draws=400_000, rng=1)
    std, z = math.sqrt(9 + 16 + 6), stats.norm.ppf(0.99)
    tail, errors = stats.norm.pdf(z) / 0.01, joined.std_errors_at(0.99)
    assert joined.value_at_risk(0.99) == pytest.approx(15 + z * std, abs=4 * errors["value_at_risk"])
    assert joined.tvar(0.99) == pytest.approx(15 + tail * std, abs=4 * errors["tvar"])
    assert joined.diversification(0.99) == pytest.approx(tail * (7 - std), rel=0.05)
    shares = {"motor": 10 + tail * 12 / std, "home": 5 + tail * 19 / std}
    assert joined.allocation(0.99) == pytest.approx(shares, rel=0.01)
    assert "diversification" in joined.summary()


def test_standard_errors_match_the_spread_across_seeds():
    runs = [risk.combine(LINES, copulas.Clayton(1), draws=5000, rng=seed) for seed in range(150)]
    for name in ("value_at_risk", "tvar"):
        spread = np.std([getattr(run, name)(0.95) for run in runs])
        assert np.mean([run.std_errors_at(0.95)[name] for run in runs]) == pytest.approx(spread, rel=0.2)


def test_independent_poisson_totals_merge_and_comonotonic_ones_do_not_diversify():
    lines = [risk.Compound(d.Poisson(mean), [1, 2, 5]) for mean in (3, 5)]
    apart = risk.combine(lines, copulas.Independence(), draws=200_000, rng=2)
    exact = risk.Compound(d.Poisson(8), [1, 2, 5]).tvar(0.99)
    assert apart.tvar(0.99) == pytest.approx(exact, abs=4 * apart.std_errors_at(0.99)["tvar"])
    assert sum(apart.allocation(0.99).values()) == pytest.approx(apart.tvar(0.99), rel=1e-12)
    together = risk.combine(lines, copulas.Comonotonic(), draws=20_000, rng=2)
    assert together.diversification(0.99) == pytest.approx(0, abs=1e-10)
    assert together.diversification(0.99, measure="value_at_risk") == 0


def test_what_a_sample_cannot_tell_is_refused():
    joined = risk.combine([d.Lomax(0.9, 1), d.Gamma(1, 1)], copulas.Gumbel(2), draws=1000, rng=1)
    assert joined.tvar(0.9) == math.inf
    with pytest.raises(InputError, match="infinite mean"):
        joined.allocation(0.9)
    with pytest.raises(InputError, match="more draws"):
        joined.value_at_risk(0.9999)
    with pytest.raises(InputError, match="3 dimensions"):
        risk.combine(LINES, copulas.Independence(3))


def test_combine_warns_when_a_labelled_copula_has_another_order():
    lines = {"motor": d.Normal(0, 5), "home": d.Normal(0, 4), "pet": d.Normal(0, 1)}
    matrix = [[1, 0.8, 0], [0.8, 1, 0.1], [0, 0.1, 1]]

    def labelled(*names):
        return pd.DataFrame(matrix, index=names, columns=names)

    risk.combine(lines, copulas.Gaussian(labelled("Motor", "Home", "Pet")), draws=100, rng=1)
    for copula in (
        copulas.Gaussian(labelled("pet", "home", "motor")),
        copulas.StudentT(labelled("Home", "Motor", "pets"), 4),
    ):
        with pytest.warns(DeplifeWarning, match="own order, motor, home, pet"):
            risk.combine(lines, copula, draws=100, rng=1)
