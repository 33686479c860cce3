"""Timing and peak memory."""

import contextlib
import ctypes
import gc
import math
import subprocess
import sys
import time
from pathlib import Path

_STATUS = Path("/proc/self/status")


def best_time(function, rounds=3, budget=2.0, clock=time.perf_counter):
    """The least time of up to `rounds` calls, and the last result. Slow calls are made once."""
    times = []
    while len(times) < rounds and sum(times) < budget:
        start = clock()
        result = function()
        times.append(clock() - start)
    return min(times), result


def best_times(functions, *, rounds=20, budget=3.0, patience=0.0):
    """The least time of each function, and its last result. They take turns, to share the machine's moods.

    One turn says little on a busy machine, so the first five may take up to `patience` seconds.
    """
    times, results, start = [math.inf] * len(functions), [None] * len(functions), time.perf_counter()
    for done in range(1, rounds + 1):
        for k, function in enumerate(functions):
            seconds, results[k] = best_time(function, 3, budget=0.05)
            times[k] = min(times[k], seconds)
        if time.perf_counter() - start > max(budget, patience if done < 5 else 0):
            break
    return times, results


def _megabytes(status, field):
    return int(status.split(field + ":")[1].split()[0]) * 1024 / 1e6


def extra_memory(function):
    """How far the resident memory rises during one call, in MB. Linux only."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _megabytes(_STATUS.read_text(), "VmRSS")
    function()
    return max(_megabytes(_STATUS.read_text(), "VmHWM") - before, 0.0)


def process_memory(code):
    """The peak resident memory in MB of a new Python process that runs `code`. Linux only."""
    report = f"import atexit; atexit.register(lambda: print(open('{_STATUS}').read()))\n"
    done = subprocess.run([sys.executable, "-c", report + code], capture_output=True, text=True, check=True)
    return _megabytes(done.stdout, "VmHWM")
