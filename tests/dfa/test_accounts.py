"""Models with no randomness, against worked sums and a plain version of the year."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st

from deplife import dfa, risk

CERTAIN = dfa.Model(
    years=2,
    equity=1000,
    tax_rate=0.25,
    risk_free_rate=0.03,
    market=dfa.Market(
        10_000, [0.10, 0.12], growth=0.1, cycle=dfa.Cycle([1.05, 0.95], [[0, 1], [1, 0]], start=0)
    ),
    costs=dfa.Costs(upfront=0.05, settlement=0.04, share_change=0.1, unit=100),
    assets={"shares": dfa.Asset(0.25, 0.10), "bonds": dfa.Asset(0.75, 0.02)},
    claims={"usual": dfa.Claims(700), "large": dfa.Claims(100, growth=0.5)},
)


def equity(model):
    paths = dfa.simulate(model, 7, keep_paths=True).equity
    assert (paths == paths[0]).all()
    return paths[0]


def test_two_years_worked_out_in_full(instruction_set):
    # Year 1: premium 1,050, upfront cost 50, claims 800 + 32. Investment 4% of 2,000 is 80, and
    # underwriting 168; tax on the 248 is 62.
    # Year 2: volume 1,320, premium 1,254, upfront cost 66 + 100 (0.1 × 220 / 100)² = 70.84, claims
    # 924 + 150 and 42.96 to settle. Investment 4% of 2,369.16 is 94.7664, underwriting 66.20; tax 40.2416.
    assert equity(CERTAIN) == pytest.approx([1000, 1186, 1306.7248], abs=1e-9)
    result = dfa.simulate(CERTAIN, 2000)
    assert result.expected_gain == pytest.approx(153.3624, abs=1e-9)
    assert result.gain_std == result.ruin_probability == result.epd == 0
    assert (result.value_at_risk(), result.tvar()) == pytest.approx((-186, -186), abs=1e-9)
    assert result.equity_quantiles().loc[2].tolist() == pytest.approx([1306.7248] * 7, abs=1e-9)


def test_ratios_with_nothing_to_divide_by_say_so():
    result = dfa.simulate(CERTAIN, 1000)
    assert result.sharpe is result.sharpe_ruin is result.sharpe_epd is result.std_errors["sharpe_epd"] is None
    assert "no ruined path" in result.summary()
    assert "under 0.003 with 95% confidence" in result.summary()


def test_ruin_runs_on_or_stops():
    # Premium 100 against claims of 160, 80 and 40, with no costs, tax or investment.
    model = dfa.Model(
        years=3,
        equity=10,
        risk_free_rate=0.25,
        market=dfa.Market(1000, 0.1),
        assets={},
        claims={"run_off": dfa.Claims(160, growth=-0.5)},
    )
    assert equity(model) == pytest.approx([10, -50, -30, 30])
    result = dfa.simulate(model, 300)
    assert (result.ruin_probability, result.years_in_ruin) == (1, 2)
    assert result.epd == pytest.approx(50 / 1.25 + 30 / 1.25**2)
    assert result.sharpe_epd == pytest.approx((30 - 10 * 1.25**3) / 59.2)
    assert result.by_year()[["negative", "ruined"]].to_numpy().T.tolist() == [[0, 1, 1, 0], [0, 1, 1, 1]]
    assert equity(replace(model, stop_at_ruin=True)) == pytest.approx([10, -50, -50, -50])


def test_weights_follow_their_schedule_with_or_without_rules():
    model = replace(
        CERTAIN, assets={"shares": dfa.Asset([0.25, 1], 0.1), "bonds": dfa.Asset([0.75, 0], 0.02)}
    )
    idle = dfa.Rule(below=0, weights={"shares": -0.1, "bonds": 0.1})
    for rules in ([], [idle]):
        assert equity(replace(model, rules=rules))[2] == pytest.approx(1186 + 0.75 * (236.916 + 66.2))


@given(
    trigger=st.floats(500, 1500),
    claims=st.floats(500, 1300),
    cut=st.floats(0, 0.2),
    retained=st.floats(0.5, 1),
    retention=st.floats(400, 1500),
)
def test_management_and_covers_match_a_plain_year(trigger, claims, cut, retained, retention):
    model = replace(
        CERTAIN,
        years=6,
        market=dfa.Market(10_000, 0.1, growth=0.1, previous_share=0.08),
        claims={"usual": dfa.Claims(claims)},
        response=dfa.Response(900, 0.9),
        rules=[
            dfa.Rule(below=trigger, share=-0.03, weights={"shares": -cut, "bonds": cut}),
            dfa.Rule(above=trigger, share=0.01),
        ],
        reinsurance=[
            dfa.Cover(risk.QuotaShare(retained), rate=0.8 * (1 - retained)),
            dfa.Cover(risk.StopLoss(retention, 200), price=[10, 11, 12, 13, 14, 15]),
        ],
    )
    path, share, before, risky = [1000.0], 0.1, 0.08, 0.25
    for year in range(6):
        start, market = path[-1], 10_000 * 1.1**year
        if start < trigger:
            share, risky = max(share - 0.03, 0), max(risky - cut, 0)
        elif start > trigger:
            share += 0.01
        premium = (0.9 if start < 900 else 1) * share * market
        upfront = 0.05 * share * market + 100 * (0.1 * (share - before) * market / 100) ** 2
        upfront += 0.8 * (1 - retained) * premium + 10 + year
        gross = claims * share * market / 1000
        net = retained * gross - np.clip(retained * gross - retention, 0, 200)
        investment = (0.1 * risky + 0.02 * (1 - risky)) * (start + premium - upfront)
        earnings = investment + premium - upfront - net - 0.04 * gross
        path.append(start + earnings - max(0.25 * earnings, 0))
        before = share
    assert equity(model) == pytest.approx(path, abs=1e-7)
