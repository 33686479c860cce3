import pytest
from hypothesis import HealthCheck, settings

import deplife
from deplife._base.cluster import connect
from deplife._base.runtime import core

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(params=core.instruction_sets())
def instruction_set(request):
    """Runs a test once on each instruction set that this CPU has."""
    before = core.instruction_set()
    core.set_instruction_set(request.param)
    yield request.param
    core.set_instruction_set(before)


@pytest.fixture(autouse=True)
def _restore_threads():
    yield
    deplife.set_threads(None)


@pytest.fixture
def cluster():
    """A client of two worker processes on loopback, which restart when killed."""
    pytest.importorskip("distributed")
    with connect(None, 2) as client:
        yield client
