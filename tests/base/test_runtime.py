import math
import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest

import deplife
from deplife import InputError, copulas
from deplife._base import runtime
from deplife._base.runtime import core, cpu_quota, default_threads


def config(**variables):
    code = "import deplife; deplife.show_config()"
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True, check=False
    )


def test_the_environment_forces_a_choice():
    first = core.instruction_sets()[0]
    shown = config(DEPLIFE_SIMD=first, DEPLIFE_THREADS="3").stdout
    assert f"instruction set  {first} " in shown
    assert "threads          3\n" in shown


@pytest.mark.parametrize("name", ["DEPLIFE_SIMD", "DEPLIFE_THREADS"])
def test_a_bad_variable_is_named(name):
    assert f"InputError: {name} is 'many'" in config(**{name: "many"}).stderr


@pytest.mark.parametrize("count", [0, -1, 1.5, "2"])
def test_a_bad_thread_count(count):
    with pytest.raises(InputError, match="whole number"):
        deplife.set_threads(count)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/pod/box", {"pod/cpu.max": "200000 100000", "pod/box/cpu.max": "max 100000"}, 2),
        (
            "3:cpu,cpuacct:/docker/1a",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        (
            "3:cpu:/a\n2:cpuset:/",
            {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100000"},
            math.inf,
        ),
        ("nonsense", {"cpu.max": "1 0"}, math.inf),
    ],
)
def test_a_container_s_quota(tmp_path, groups, files, expected):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cpu_quota(tmp_path) == expected


def test_the_quota_limits_the_threads(monkeypatch):
    monkeypatch.delenv("DEPLIFE_THREADS", raising=False)
    monkeypatch.setattr(runtime, "cpu_quota", lambda: 0.5)
    assert default_threads() == 1


def test_the_build_s_identifier_follows_the_core_and_the_sources(tmp_path, monkeypatch):
    (tmp_path / "_base").mkdir()
    monkeypatch.setattr(runtime, "__file__", str(tmp_path / "_base" / "runtime.py"))
    monkeypatch.setattr(runtime, "source_id", runtime.source_id.__wrapped__)
    monkeypatch.setattr(core, "__file__", str(tmp_path / "core.so"))
    seen = []
    for name, text in [("core.so", "a"), ("core.so", "a"), ("core.so", "b"), ("x.py", "c"), ("x.py", "d")]:
        (tmp_path / name).write_text(text)
        seen.append(runtime.build_id.__wrapped__())
    assert (seen[0], len(set(seen))) == (seen[1], 4)


def large_sample():
    return copulas.Frank(3).sample(200_000, rng=1)[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_work_in_a_forked_child():
    deplife.set_threads(2)
    expected = large_sample()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(large_sample).get(60), expected)
