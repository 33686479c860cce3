import numpy as np
import pytest

from deplife import InputError, copulas, life
from tests.life.fits.support import CANADA, observe

FRANK = life.CopulaModel(*CANADA, copulas.Frank(4.0))


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (FRANK, "Gompertz, Frank"),
        (life.CopulaModel(*CANADA, copulas.Gumbel(1.6).survival()), "Gompertz, survival Gumbel"),
        (life.MarkovModel(*CANADA, 0.9, 1.1, 3.0, 1.0), "Gompertz, six-state Markov"),
    ],
)
def test_the_true_model_comes_first(model, name):
    selection = life.select(observe(model, 10_000))
    assert selection.best.name == name
    assert len(selection.fits) == 11
    assert selection.to_frame().aic.is_monotonic_increasing


def test_likelihoods_of_different_observations_are_never_ranked_together():
    data = observe(life.CommonShock(FRANK, 0.005), 1500)
    plain, shocked = life.fit(data), life.fit(data, shock_window=5)
    assert (
        len(life.rank([plain, life.fit(data, law=life.Weibull, anchor="issue"), life.fit_markov(data)]).fits)
        == 3
    )
    assert life.rank([life.fit_markov(data, shock_window=5), shocked]).best is shocked
    for other, reason in [
        (shocked, "within 5 days as one event"),
        (life.fit(observe(FRANK, 1500)), "different couples"),
        (life.fit(data, age_gap=life.TauByAgeGap([0], [0.3])), "takes tau from a table"),
    ]:
        with pytest.raises(InputError, match=reason):
            life.rank([plain, other])
    with pytest.raises(InputError, match="not comparable"):
        life.rank([shocked, life.fit(data, shock_window=30)])


def test_a_markov_fit_that_must_drop_some_years_is_set_apart():
    data = observe(FRANK, 1500)
    lost = (np.arange(1500) < 100) & (data["time_y"] > 3)
    data |= {"time_y": np.where(lost, 3, data["time_y"]), "dead_y": data["dead_y"] & ~lost}
    selection = life.select(data, models=["markov", copulas.Frank, "independence"])
    assert [fit.name for fit in selection.apart] == ["Gompertz, four-state Markov"]
    assert "lost to view" in selection.summary()


def test_a_candidate_that_fails_is_reported():
    selection = life.select(observe(FRANK, 300), models=["frank", "six-state"], bereavement_years=1e-6)
    assert "no deaths of x while bereaved" in selection.skipped["six-state Markov"]
