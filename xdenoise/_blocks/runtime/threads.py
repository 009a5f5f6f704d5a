"""Parallelism comes from blocks, so BLAS runs on one thread inside each."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_lock = threading.Lock()
_limit = ExitStack()
_users = 0
_threads = 1


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and yield how many it had.

    The setting belongs to the whole process, so the last of several threads to leave restores it.
    """
    global _users, _threads
    with _lock:
        if not _users:
            _threads = max((pool["num_threads"] for pool in _blas().info()), default=1)
            _limit.enter_context(_blas().limit(limits=1))
        _users += 1
    try:
        yield _threads
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def fold(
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
