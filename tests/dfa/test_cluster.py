import os
import signal

import numpy as np
import pytest

from deplife import dfa
from tests.cli.support import run


@pytest.fixture
def short_ranges(monkeypatch):
    monkeypatch.setattr("deplife.dfa._simulate._PIECES_PER_RANGE", 4)


def test_a_cluster_gives_the_same_result_even_when_a_worker_is_killed(study, cluster, short_ranges):
    paths = 1_000_001  # more ranges than are submitted at once
    alone = dfa.simulate(study, paths, rng=4)
    before, killed = cluster.run(os.getpid), []

    def kill_one_worker(done, total):
        if not killed and done > total / 10:
            killed.append(min(before.values()))
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    shared = dfa.simulate(study, paths, rng=4, client=cluster, progress=kill_one_worker)
    assert killed[0] not in cluster.run(os.getpid).values()
    assert shared.to_frame().equals(alone.to_frame())
    assert shared.equity_quantiles().equals(alone.equity_quantiles())
    assert shared.by_year().equals(alone.by_year())

    kept = [dfa.simulate(study, 30_000, rng=4, keep_paths=True, client=c).equity for c in (cluster, None)]
    assert np.array_equal(*kept)


def test_the_command_starts_its_own_workers(short_ranges):
    pytest.importorskip("distributed")
    arguments = ("dfa", "--example", "--json", "--paths", "40000", "--sweep", "tau=0.2,0.3")
    shared, alone = run(*arguments, "--workers", "1").json, run(*arguments).json
    del shared["run"]["arguments"], alone["run"]["arguments"]
    assert shared == alone
