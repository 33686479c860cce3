import pytest

from deplife import ConvergenceError, InputError, copulas
from deplife.copulas import Clayton, Frank, Gumbel, Independence, Joe, StudentT


@pytest.mark.parametrize(
    ("copula", "name"),
    [
        (Gumbel(2.0).survival(), "survival Gumbel"),
        (Gumbel(2.0).flip(1), "Gumbel, flip 1"),
        (Frank(-5.0), "Frank"),
        (StudentT(0.5, 3.0), "Student t"),
        (Independence(), "Independence"),
        (Clayton(2.0, dim=4).flip([0, 3]), "Clayton, flip 0 3"),
    ],
)
def test_the_true_family_and_reflection_come_first(copula, name):
    selection = copulas.select(copulas.pseudo_obs(copula.sample(2000, rng=2)), criterion="bic")
    assert selection.best.name == name
    assert selection.to_frame()["bic"].is_monotonic_increasing


def test_gumbel_is_chosen_for_loss_and_expense_claims(loss_ranks):
    selection = copulas.select(loss_ranks)
    assert selection.best.copula.theta == pytest.approx(1.42304, abs=1e-5)
    assert "Joe, flip 0" in selection.skipped
    assert selection.summary().splitlines()[1].startswith("Gumbel ")


def test_a_reflected_family_is_tried_only_as_given():
    u = Gumbel(2.0).sample(300, rng=1)
    assert {fit.name for fit in copulas.select(u, families=[Joe, "survival-clayton"]).fits} == {
        "Joe",
        "survival Joe",
        "survival Clayton",
    }


def test_nothing_to_rank_is_an_error():
    with pytest.raises(ConvergenceError, match="perfect"):
        copulas.select(copulas.Comonotonic().sample(50, rng=1))
    with pytest.raises(InputError, match="empty"):
        copulas.select(Frank(2.0).sample(50, rng=1), families=[])
