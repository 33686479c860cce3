"""Programs written against a release keep working, and what a release saved still opens."""

import json
from pathlib import Path

import pytest

from tests.released import check
from tests.support import assert_pickles_by_stable_names

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
SAVED = [
    pytest.param(release, name, figure, id=f"{release.name}/{name}")
    for release in RELEASES
    for name, figure in json.loads((release / "figures.json").read_text()).items()
]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_name_parameter_and_flag_is_still_there(release):
    then, now = json.loads((release / "surface.json").read_text()), check.surface()
    assert [n for n in then if n not in now or not check.still_callable(then[n], now[n])] == []


@pytest.mark.filterwarnings("ignore::deplife.DeplifeWarning")
@pytest.mark.parametrize(("release", "name", "figure"), SAVED)
def test_a_saved_file_gives_the_same_figure(release, name, figure):
    assert check.figure(name, release) == pytest.approx(figure, rel=1e-7)


def test_new_pickles_name_no_private_module():
    for thing in check.objects().values():
        assert_pickles_by_stable_names(thing)
