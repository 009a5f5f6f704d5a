"""Parallelism comes from blocks, so BLAS runs on one thread inside each."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

GRAPH_LOCK = threading.RLock()
"""Held while a dask graph is built, never while it runs. dask swaps the warning filters as it
builds, and two threads that do so at once leave its filters behind."""
_lock = threading.Lock()
_this_thread = threading.local()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    return max((library.num_threads or 1 for library in _blas().lib_controllers), default=1)


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and yield how many it had.

    Only the thread that lowered the count restores it, since threadpoolctl ignores any other.
    Where the count belongs to the process, the other threads find it at one, and leave it alone.
    """
    if hasattr(_this_thread, "allowed"):
        yield _this_thread.allowed
        return
    limit = ExitStack()
    try:
        with _lock:
            _this_thread.allowed = allowed = _blas_threads()
            if allowed > 1:
                limit.enter_context(_blas().limit(limits=1))
                if _blas_threads() == allowed:  # the user's own limit, on another thread, rules
                    limit.close()
        yield allowed
    finally:
        with _lock:
            limit.close()
            vars(_this_thread).clear()


def map_reduce(
    work: Callable[[_Item], _Result],
    merge: Callable[[_Result, _Result], _Result],
    items: Sequence[_Item],
    *,
    parallel: bool = True,
) -> _Result:
    """Do the work on every item, and merge neighbouring results in order.

    A free thread takes the next item. The merges follow a fixed binary tree, so that neither the
    timing nor the number of threads changes the rounding. It takes the threads that BLAS was
    allowed, so `OMP_NUM_THREADS` limits it too.
    """
    if parallel and len(items) == 1:
        return work(items[0])
    todo, lock = list(reversed(range(len(items)))), threading.Lock()
    waiting: dict[tuple[int, int], _Result] = {}  # by their first item and their number

    def climb(first: int) -> None:
        result, size = work(items[first]), 1
        while size < len(items):
            if (neighbour := first ^ size) < len(items):
                with lock:
                    if (neighbour, size) not in waiting:
                        waiting[first, size] = result
                        return
                    other = waiting.pop((neighbour, size))
                result = merge(result, other) if first < neighbour else merge(other, result)
                del other
            first, size = first & ~size, 2 * size
        waiting[0, size] = result

    @single_threaded_blas()  # some BLAS libraries keep a count for each thread
    def lane() -> None:
        try:
            while True:
                with lock:
                    if not todo:
                        return
                    first = todo.pop()
                climb(first)
        finally:
            with lock:
                todo.clear()  # so that Ctrl-C or an error need not wait for all the items

    # This thread works too: each further one keeps a heap of its own.
    with single_threaded_blas() as threads, ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(lane) for _ in range(min(threads, len(items)) - 1 if parallel else 0)]
        lane()
        for other in others:
            other.result()
    return waiting.popitem()[1]
