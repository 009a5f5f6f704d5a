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


def in_lanes(work: Callable[[Iterator[_Item]], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Give each thread one run of consecutive `items`, and return the results in order.

    It takes the threads that BLAS was allowed, so `OMP_NUM_THREADS` limits it too.
    """
    if len(items) == 1:
        return [work(iter(items))]
    stop = threading.Event()
    with single_threaded_blas() as threads:
        n_lanes = min(threads, len(items))
        edges = [len(items) * lane // n_lanes for lane in range(n_lanes + 1)]

        def lane(index: int) -> Iterator[_Item]:
            for item in items[edges[index] : edges[index + 1]]:
                yield item
                if stop.is_set():
                    return

        # This thread takes a lane too: each further one keeps a heap of its own.
        with ThreadPoolExecutor(max(n_lanes - 1, 1)) as pool:
            try:
                others = [pool.submit(work, lane(index)) for index in range(1, n_lanes)]
                return [work(lane(0)), *(other.result() for other in others)]
            finally:
                stop.set()  # so that Ctrl-C or an error need not wait for the other lanes
