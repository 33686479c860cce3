"""The three fixtures that benchmarks report through, and the tables printed at the end.

Only a wrong answer fails a benchmark.
"""

import os
from functools import partial

# Peers get one thread too. This has to happen before NumPy loads.
for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(_name, None)
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"

import pytest  # noqa: E402

import deplife  # noqa: E402
from benchmarks.measure import best_time, best_times, extra_memory  # noqa: E402
from deplife._base.runtime import core, default_threads  # noqa: E402

_SETS = core.instruction_sets()
_THREADS = max(2, default_threads())
_RACES = [["case", "deplife", "fastest peer", "its time", "ratio"]]
_SCALING = [["hot loop", "size", *_SETS, f"{_THREADS} threads", "gain", "extra memory"]]
_FIGURES = [["figure", "measured"]]


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.filterwarnings("ignore"))  # peers warn freely


@pytest.fixture(autouse=True)
def _one_thread():
    deplife.set_threads(1)


def _duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


@pytest.fixture
def race(benchmark):
    """race(title, ours, {name: peer}, check=): the fastest peer's time over ours.

    `check(our_result, peer_result)` asserts that the answers agree. Call it once in a test.
    """

    def run(title, ours, peers, *, check, rounds=5):
        # These rounds are for pytest-benchmark's own table. The ratio comes from the equal turns below.
        result = benchmark.pedantic(ours, rounds=min(rounds, 2))
        (seconds, *peer_times), (_, *answers) = best_times([ours, *peers.values()], patience=16)
        times = dict(zip(peers, peer_times, strict=True))
        for theirs in answers:
            check(result, theirs)
        fastest = min(times, key=times.get)
        ratio = times[fastest] / seconds
        benchmark.extra_info.update(peer=fastest, ratio=ratio)
        _RACES.append([title, _duration(seconds), fastest, _duration(times[fastest]), f"{ratio:.2f}×"])
        return ratio

    return run


@pytest.fixture
def scaling():
    """scaling(title, prepare, size, same=): one hot loop on each instruction set and on all threads.

    `prepare(size)` returns the function to time; it runs at `size` and at ten times that.
    `same(a, b)` asserts that the results on one thread and on several are identical.
    """

    def run(title, prepare, size, *, same):
        chosen = core.instruction_set()
        for n in (size, 10 * size):
            function = prepare(n)

            def on(name, threads, function=function):
                core.set_instruction_set(name)
                deplife.set_threads(threads)
                return function()

            try:
                slower = [best_time(partial(on, name, 1), budget=1)[0] for name in _SETS[:-1]]
                widest = [partial(on, _SETS[-1], threads) for threads in (1, _THREADS)]
                (alone, together), results = best_times(widest, budget=2 if n == size else 4)
                same(*results)
                memory = extra_memory(function)
            finally:
                core.set_instruction_set(chosen)
                deplife.set_threads(1)
            times = map(_duration, (*slower, alone, together))
            _SCALING.append([title, f"{n:,}", *times, f"{alone / together:.2f}×", f"{memory:.0f} MB"])

    return run


@pytest.fixture
def figure():
    """figure(title, value, unit): any other measured number."""

    def run(title, value, unit=""):
        _FIGURES.append([title, (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") + unit])

    return run


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    for header, *rows in (_RACES, _SCALING, _FIGURES):
        if rows:
            terminalreporter.write_line("")
            for cells in (header, ["---"] * len(header), *rows):
                terminalreporter.write_line("| " + " | ".join(cells) + " |")
