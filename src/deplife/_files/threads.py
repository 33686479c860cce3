"""Work on a stream of chunks in several threads, in order and in bounded memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from deplife._base.runtime import core

_T = TypeVar("_T")
_R = TypeVar("_R")

# Each thread holds a chunk and its columns, and past this many the disk sets the pace.
_MOST_THREADS = 8


def thread_count() -> int:
    return min(core.threads(), _MOST_THREADS)


def ordered_map(function: Callable[[_T], _R], items: Iterable[_T]) -> Generator[_R, None, None]:
    """Like `map`, but a few items ahead of the consumer. Arrow and NumPy release the GIL."""
    threads = thread_count()
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="deplife-read")
    pending: deque[Future[_R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
