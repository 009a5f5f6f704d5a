"""Many small fits on all cores. They spend their time in Python, so threads would only queue."""

import math
import multiprocessing.util
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Future
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from xdenoise._runtime.threads import single_threaded_blas

_Result = TypeVar("_Result")
_Calls = list[Callable[[], _Result]]

WORTH_SECONDS = 1.5
"""Less work than this is done before another process has imported its libraries."""
_BATCH_SECONDS = 0.05
"""Long enough to be worth sending, and short enough not to be waited for at the end."""
_IDLE_SECONDS = 60
"""A further process ends after so long without work."""


def call_all(calls: Iterable[Callable[[], _Result]], count: int) -> Generator[_Result]:
    """Yield the results of `count` calls, in order. Each must be able to run in another process.

    This process works all along, and further ones join in if the work is long. Together they are
    as many as BLAS was allowed threads, so `OMP_NUM_THREADS` limits them. They never import the
    user's script, which therefore needs no main guard. What they fail to do is done here.
    """
    calls, size, seconds, n_timed = iter(calls), 1, 0.0, 0
    queue: deque[tuple[_Calls[_Result], Future[list[_Result]]]] = deque()
    started: Future[Any] | None = None
    with single_threaded_blas() as allowed:
        further = 0 if multiprocessing.current_process().daemon else allowed - 1
        worth = 4 * _BATCH_SECONDS if _pool.cache_info().currsize else WORTH_SECONDS
        try:
            while batch := list(islice(calls, size)):
                count -= len(batch)
                busy = sum(not future.done() for _, future in queue)
                # Each further process may have a batch waiting, while twice as many are left here.
                n_left = math.ceil(count / size)
                room = min(2 * further, math.ceil(n_left / 2))
                if started and started.done() and not started.exception() and busy < room:
                    queue.append((batch, _submit(further, batch)))
                    continue
                start, here = time.perf_counter(), Future[list[_Result]]()
                here.set_result(_call_each(batch))
                queue.append(([], here))
                seconds, n_timed = seconds + time.perf_counter() - start, n_timed + len(batch)
                if further and seconds > 2 * _BATCH_SECONDS:
                    size = max(int(_BATCH_SECONDS * n_timed / seconds), 1)
                    if not started and seconds / n_timed * count > worth:
                        started = _submit(further, [_import_libraries])
                while queue and queue[0][1].done():
                    yield from _results(*queue.popleft())
            while queue:
                yield from _results(*queue.popleft())
        finally:
            for _, future in queue:
                future.cancel()


def _call_each(calls: _Calls[_Result]) -> list[_Result]:
    with single_threaded_blas():
        return [call() for call in calls]


def _import_libraries() -> None:
    import scipy.special  # noqa: F401 (and xdenoise, which holds this function)


def _results(calls: _Calls[_Result], future: "Future[list[_Result]]") -> list[_Result]:
    """After any failure, make the calls here: an error of their own then has its traceback."""
    return _call_each(calls) if future.exception() else future.result()


def _submit(n_processes: int, calls: _Calls[_Result]) -> "Future[list[_Result]]":
    try:
        return _pool(os.getpid(), n_processes).submit(_call_each, calls)
    except (BrokenExecutor, OSError, NotImplementedError) as error:  # one died, or none may start
        _pool.cache_clear()
        failed = Future[list[_Result]]()
        failed.set_exception(error)
        return failed


@cache
def _pool(owner: int, n_processes: int) -> Any:
    """Return the processes of this `owner`, which a fork of it cannot use."""
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(n_processes, timeout=_IDLE_SECONDS)
    # Unlike `atexit`, this also runs as a child of multiprocessing ends, which would else wait for
    # the pool's idle time. It must come before the queues close, at priority 10.
    multiprocessing.util.Finalize(None, pool.shutdown, exitpriority=100)
    return pool
