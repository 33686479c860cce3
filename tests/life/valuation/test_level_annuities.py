"""The shortcut for level annuities, against the sum of every payment."""

import numpy as np
import pytest

from deplife import copulas, life
from deplife.life._valuation.book_kernel import Stress, Wanted

EVERYTHING = Wanted(independent=True, same_margins=True, legs=True)


def random_law(rng):
    mode, dispersion = rng.uniform(70, 95), rng.uniform(5, 15)
    if rng.random() < 0.5:
        return life.Gompertz(mode, dispersion)
    return life.Makeham(
        rng.uniform(0, 0.003), np.exp(-mode / dispersion) / dispersion, np.exp(1 / dispersion)
    )


def random_case(seed, n=200):
    rng = np.random.default_rng(seed)
    copula = copulas.Frank(rng.uniform(-8, 8)) if seed % 5 else copulas.Independence()
    anchor = ("birth", "issue", "valuation")[seed % 3]
    model = life.CopulaModel(random_law(rng), random_law(rng), copula, anchor=anchor)
    x, duration = rng.uniform(20, 85, n), rng.choice([0, 1], n) * rng.uniform(0, 15, n)
    shares = np.array([(1, 0, 0), (1, 1, 1), (0, 0, 1), (1, 1, 0), (1, 1, 0.5)])[rng.integers(5, size=n)]
    policies = {
        "law_x": np.array(0, np.int16),
        "law_y": rng.choice([1, 1, 1, -1], n).astype(np.int16),
        "x": x,
        "y": x + rng.normal(0, 5, n),
        "duration": duration,
        "valued_at": duration,
        "multiplier_y": rng.choice([1, 0.7, 2], n),
        "age_shift_x": rng.choice([0, -2.5], n),
        "frequency": rng.choice([1.0, 4.0, 12.0], n),
        "timing": rng.integers(2, size=n).astype(np.int8),
        "term": rng.choice([np.inf, np.inf, 1, 20, 35], n),
        "deferral": rng.choice([0.0, 0.0, 7.25], n),
        "interest": rng.choice([-0.01, 0, 0.03, 0.12], n),
    } | dict(zip(("both", "x_only", "y_only"), shares.T.copy(), strict=True))
    return model._engine(), policies


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("seed", range(15))
def test_agrees_with_every_payment(seed):
    engine, policies = random_case(seed)
    quick, full = (
        engine.value_book(policies, 0.0, EVERYTHING._replace(every_payment=exact)) for exact in (False, True)
    )
    assert not quick.codes.any()
    for name, column in full.columns.items():
        np.testing.assert_allclose(quick.columns[name], column, rtol=3e-9, atol=1e-12, err_msg=name)


def test_a_value_depends_neither_on_other_rows_nor_on_what_else_is_asked():
    engine, policies = random_case(1)
    values = engine.value_book(policies, 0.0, Wanted()).columns["value"]
    backwards = {name: column[::-1] if column.ndim else column for name, column in policies.items()}
    np.testing.assert_array_equal(engine.value_book(backwards, 0.0, Wanted()).columns["value"], values[::-1])
    more = Wanted(bounds=True, periods=12, moments=True, stresses=[Stress(expense_factor=2)])
    valued = engine.value_book(policies, 0.0, more)
    np.testing.assert_array_equal(valued.columns["value"], values)
    np.testing.assert_array_equal(valued.stressed[0], values)
    assert (valued.columns["lower"] <= values).all()
    assert (values <= valued.columns["upper"]).all()
