import math
import socket
import time
from functools import partial

import pytest

from deplife import InputError
from deplife._base import checks
from deplife._base.cluster import connect, run_tasks


def test_results_come_in_order_and_bad_input_keeps_its_message(cluster):
    assert cluster.scheduler.address.startswith("tcp://127.0.0.1:")
    assert list(run_tasks(cluster, math.factorial, range(100))) == [math.factorial(k) for k in range(100)]
    with pytest.raises(InputError, match="paths is -1"):
        list(run_tasks(cluster, partial(checks.integer, "paths"), [1, -1, 2]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("__import__('sys').modules['deplife'] = None", "no deplife"),
        ("__import__('deplife').__version__ = '0.0.9'", "deplife 0.0.9"),
    ],
)
def test_a_worker_without_this_deplife_is_named(cluster, change, message):
    odd = sorted(cluster.nthreads())[1]
    cluster.run(exec, change, {}, workers=[odd])
    with pytest.raises(InputError, match=f"the worker at {odd} has {message}"):
        list(run_tasks(cluster, abs, range(10)))


def test_an_unreachable_scheduler_is_reported_within_seconds():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        start = time.monotonic()
        with pytest.raises(InputError, match="no Dask scheduler answers"), connect(address, None):
            pass
    assert time.monotonic() - start < 30


def test_bad_cluster_arguments():
    with pytest.raises(InputError, match="not both"), connect("tcp://127.0.0.1:1", 2):
        pass
    with pytest.raises(InputError, match="--workers is 0"), connect(None, 0):
        pass
    with pytest.raises(InputError, match="dask.distributed.Client"):
        list(run_tasks("tcp://127.0.0.1:1", abs, [1]))
