import threading

import pytest
import threadpoolctl

import xdenoise
from xdenoise._runtime.threads import map_reduce, single_threaded_blas


@pytest.mark.parametrize("count", [1, 2, 3, 7, 8, 21])
def test_every_item_is_merged_once_in_the_same_tree_on_any_threads(count):
    trees = set()
    for threads in (1, 2, 5):
        with threadpoolctl.threadpool_limits(threads):
            trees.add(map_reduce(str, lambda early, late: f"({early} {late})", range(count)))
    (tree,) = trees
    assert tree.replace("(", "").replace(")", "").split() == list(map(str, range(count)))


def test_a_slow_item_holds_up_no_other():
    last_done = threading.Event()

    def work(item):
        if item == 9:
            last_done.set()
        return [last_done.wait(30) if item == 0 else True]

    with threadpoolctl.threadpool_limits(2):
        assert map_reduce(work, list.__add__, range(10)) == [True] * 10


@pytest.mark.parametrize("bad", [0, 1, 9])
def test_an_error_on_any_thread_reaches_the_caller(bad):
    with threadpoolctl.threadpool_limits(2), pytest.raises(ZeroDivisionError):
        map_reduce(lambda item: 1 / (item - bad), max, range(10))


def blas_threads():
    return min(p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas")


def test_blas_gets_its_threads_back_when_the_last_task_ends():
    def task():
        with single_threaded_blas():
            pass

    with threadpoolctl.threadpool_limits(2):
        with single_threaded_blas():
            other = threading.Thread(target=task)
            other.start()
            other.join()
            assert blas_threads() == 1
        assert blas_threads() == 2


def test_blas_gets_its_threads_back_after_a_fit_and_after_a_failed_one():
    da = xdenoise.simulate(rng=0).observed
    with threadpoolctl.threadpool_limits(2):
        da.denoise.optimal()
        assert blas_threads() == 2
        with pytest.raises(ValueError, match="infinite"):  # found in the middle of a pass
            da.where(da < da.max(), float("inf")).denoise.optimal()
        assert blas_threads() == 2
