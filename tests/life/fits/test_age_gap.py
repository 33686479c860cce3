import numpy as np
import pytest
from scipy import stats

from deplife import InputError, copulas, life
from tests.life.fits.support import CANADA, observe

LINE = life.TauByAgeGap([-12, 15], [0.52, 0.088], interpolate=True)  # falls by 0.016 a year
MODEL = life.CopulaModel(*CANADA, copulas.Frank(1.0), tau_by_age_gap=LINE)


@pytest.mark.parametrize("shape", ["linear", "quadratic"])
def test_a_curve_is_recovered_from_censored_couples(shape):
    data = observe(MODEL, 15_000)
    fit = life.fit(data, age_gap=shape)
    curve = fit.model.tau_by_age_gap
    for name, row in fit.to_frame().filter(like="tau", axis=0).iterrows():
        gap = float(name[4:-1])
        assert curve(gap) == pytest.approx(row.estimate)
        assert abs(row.estimate - LINE(gap)) < 3 * row.std_error < 0.12
    assert fit.aic < life.fit(data).aic - 10


def test_groups_of_whole_lifetimes_have_their_sample_taus():
    data = observe(MODEL, 20_000, years=200, ages=(25, 35))
    groups = life.fit_age_gap(data)
    frame = groups.to_frame().set_index("age_gap")
    assert groups.method == "tau"
    assert frame.couples.sum() == 20_000
    deaths = np.array([data["age_x"] + data["time_x"], data["age_y"] + data["time_y"]])
    assert frame.tau[3] == pytest.approx(
        stats.kendalltau(*deaths[:, np.round(data["age_x"] - data["age_y"]) == 3])[0]
    )
    assert abs(groups.slope + 0.016) < 3 * groups.slope_std_error < 0.005
    assert np.std((frame.tau - LINE(frame.index)) / frame.std_error) == pytest.approx(1, abs=0.35)


def test_groups_of_censored_couples_are_fitted_by_likelihood():
    data = observe(MODEL, 15_000, years=10)
    groups = life.fit_age_gap(data, width=4)
    assert groups.method == "ml"
    assert (np.abs(groups.table.taus - LINE(groups.table.gaps)) < 3.5 * groups.std_errors).all()
    assert abs(groups.slope + 0.016) < 3 * groups.slope_std_error < 0.012
    assert life.fit(data, age_gap=groups.trend).model.tau_by_age_gap == groups.trend
    assert "Trend: -0.01" in groups.summary()


def test_bad_input():
    data = observe(MODEL, 80)
    with pytest.raises(InputError, match="still alive"):
        life.fit_age_gap(data, method="tau")
    with pytest.raises(InputError, match="two groups or more"):
        life.fit_age_gap(data)
    with pytest.raises(InputError, match="span under two years"):
        life.fit(data | {"age_y": data["age_x"]}, age_gap="linear")
    with pytest.raises(InputError, match="flip one axis"):
        life.fit(data, copula=copulas.Gumbel, age_gap=life.TauByAgeGap([0, 5], [0.2, -0.1]))
