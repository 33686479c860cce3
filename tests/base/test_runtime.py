import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest

import deplife
from deplife import InputError, copulas
from deplife._base.runtime import core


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


def large_sample():
    return copulas.Frank(3).sample(200_000, rng=1)[-1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_work_in_a_forked_child():
    deplife.set_threads(2)
    expected = large_sample()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(large_sample).get(60), expected)
