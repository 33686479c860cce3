"""Long jobs in pieces, so that Python gets to see Ctrl-C and to move the progress bar."""

import time
from collections.abc import Iterator

from deplife._base.checks import Progress

_SECONDS = 0.2


def chunks(
    n: int, size: int, progress: Progress | None = None, *, least: int | None = None
) -> Iterator[slice]:
    """Slices of at most `size` that cover range(n), with `progress` told after each.

    With `least`, they start that small and grow to the multiple of it that takes about 0.2 seconds. The
    cuts then differ from run to run, so the result must not depend on them.
    """
    start, step = 0, min(least or size, size)
    while start < n:
        stop, began = min(start + step, n), time.perf_counter()
        yield slice(start, stop)
        if least:
            affordable = step * _SECONDS / max(time.perf_counter() - began, 1e-6)
            step = min(size, least * max(int(min(affordable, 64 * step)) // least, 1))
        if progress:
            progress(stop, n)
        start = stop
