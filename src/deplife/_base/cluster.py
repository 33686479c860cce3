"""Work on many machines, through dask.distributed."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

from deplife._base import checks
from deplife._base.errors import InputError
from deplife._version import __version__

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 60
MAX_LOCAL_WORKERS = 256
_RECHECK_SECONDS = 1


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: install deplife with its [cluster] extra") from None
    return distributed


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator["Client | None"]:
    """A client of the scheduler at an address, or of a new cluster on loopback; None for neither."""
    if scheduler is not None and workers is not None:
        raise InputError("give --scheduler or --workers, not both")
    if workers is not None:
        with (
            _local_cluster(workers) as cluster,
            _distributed().Client(cluster, set_as_default=False) as client,
        ):
            yield client
    elif scheduler is not None:
        with _client_of(scheduler) as client:
            yield client
    else:
        yield None


def _local_cluster(workers: int) -> Any:
    from deplife._base.runtime import default_threads

    count = checks.integer("--workers", workers, minimum=1, maximum=MAX_LOCAL_WORKERS)
    return _distributed().LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        env={"DEPLIFE_THREADS": str(max(1, default_threads() // count))},
    )


def _client_of(address: str) -> Any:
    client_type = _distributed().Client
    try:
        return client_type(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}); "
            "expected an address such as tcp://host:8786 where `dask scheduler` is running"
        ) from None


# Workers are asked with the standard library alone: a function of ours would not load on one that lacks
# deplife, and Dask would wait for it for ever.
_ASK_FOR_BUILD = """
try:
    import deplife
    answer = deplife.__version__
    from deplife._base.runtime import source_id
    answer += f" (sources {source_id()})"
except Exception:
    answer = globals().get("answer")
"""


def _build() -> str:
    from deplife._base.runtime import source_id

    return f"{__version__} (sources {source_id()})"


def _check_workers(client: Any, checked: set[str]) -> None:
    """Refuse a worker that has joined without this machine's deplife."""
    if new := sorted(set(client.nthreads()) - checked):
        question = f"(exec({_ASK_FOR_BUILD!r}, names := {{}}), names['answer'])[1]"
        answers = client.run(eval, question, {}, workers=new, on_error="ignore")
        checked.update(answers)
        for worker, build in answers.items():
            if build != _build():
                has = f"deplife {build}" if build else "no deplife"
                raise InputError(
                    f"the worker at {worker} has {has}, and this machine {_build()}; they must match"
                )


def _is_done(future: Any) -> bool:
    with suppress(TimeoutError):
        future.exception(timeout=_RECHECK_SECONDS)
    return bool(future.done())


def _run_on_worker(build: str, function: Callable[[Task], Result], task: Task) -> Result | InputError:
    # Bad input is returned, not raised: Dask would log it with a traceback.
    if build != _build():
        return InputError(f"a worker has deplife {_build()} and this machine {build}; they must match")
    try:
        return function(task)
    except InputError as error:
        return error


def run_tasks(
    client: "Client | None", function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """`function(task)` for each task, in order: here without a client, else on its workers.

    Dask runs a task again when its worker dies, so `function` must be safe to repeat.
    """
    if client is None:
        yield from map(function, tasks)
        return
    distributed = _distributed()
    if not isinstance(client, distributed.Client):
        raise InputError(f"client is {client!r}; expected a dask.distributed.Client")
    remote: Any = client
    try:
        remote.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"the scheduler has had no workers for {FIRST_WORKER_SECONDS} seconds") from None

    checked: set[str] = set()
    _check_workers(remote, checked)

    # Results are taken in order, so a bounded window of tasks bounds the memory that they hold.
    window = max(64, 8 * sum(remote.nthreads().values()))
    pending: deque[Any] = deque()

    def next_result() -> Result:
        try:
            while not _is_done(pending[0]):
                _check_workers(remote, checked)
            result: Result | InputError = pending.popleft().result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the cluster could not finish a task: {error}") from None
        if isinstance(result, InputError):
            raise result
        return result

    try:
        for task in tasks:
            pending.append(remote.submit(_run_on_worker, _build(), function, task, pure=False))
            if len(pending) >= window:
                yield next_result()
        while pending:
            yield next_result()
    finally:
        if pending and remote.status == "running":
            remote.cancel(list(pending))
