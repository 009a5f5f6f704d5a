import os
import subprocess
import sys
import time
from concurrent.futures import Future
from functools import partial
from unittest import mock

import cloudpickle
import numpy as np
import pytest
import threadpoolctl

from xdenoise._runtime import processes
from xdenoise._runtime.layout import Panel, Stack

SCRIPT = """
import os, time
from functools import partial
import threadpoolctl
from xdenoise._runtime import processes

print("started")

def slow(number):
    time.sleep(0.02)
    return number, os.getpid()

processes.WORTH_SECONDS = 0
numbers = []
with threadpoolctl.threadpool_limits(2):
    for number, pid in processes.call_all((partial(slow, n) for n in range(5000)), 5000):
        numbers.append(number)
        if pid != os.getpid():
            break
print(numbers == list(range(len(numbers))), pid != os.getpid())
"""


def slow(number):
    time.sleep(0.02)
    return number, os.getpid()


def call_slowly(threads, count=15):
    with threadpoolctl.threadpool_limits(threads):
        return list(processes.call_all((partial(slow, n) for n in range(count)), count))


def test_a_script_without_a_main_guard_runs_once_and_is_helped(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["started", "True", "True"], "")


@pytest.mark.parametrize(("threads", "worth"), [(1, 0), (2, 1000)])
def test_no_process_starts_for_one_thread_or_for_little_work(threads, worth, monkeypatch):
    monkeypatch.setattr(processes, "WORTH_SECONDS", worth)
    with mock.patch.object(processes, "_pool") as pool:
        pool.cache_info.return_value.currsize = 0
        assert call_slowly(threads) == [(number, os.getpid()) for number in range(15)]
    assert not pool.called


@pytest.mark.parametrize("starts", [False, True])
def test_work_that_another_process_fails_at_is_done_here(starts, monkeypatch):
    started, died = Future(), Future()
    started.set_result([None])
    died.set_exception(MemoryError())
    monkeypatch.setattr(processes, "WORTH_SECONDS", 0)
    with mock.patch.object(processes, "_pool") as pool:
        pool.return_value.submit.side_effect = [started, *[died] * 15] if starts else OSError
        assert call_slowly(2) == [(number, os.getpid()) for number in range(15)]
    assert pool.return_value.submit.call_count > starts


def test_a_panel_travels_without_the_other_labels():
    values = np.random.default_rng(0).random((100, 30, 4))
    sent = cloudpickle.dumps(Panel(Stack(values, 1, "x"), (7,)))
    panel = cloudpickle.loads(sent)
    assert len(sent) < values.nbytes / 20
    assert panel.stack.label_shape == (100,)
    np.testing.assert_array_equal(panel.stack.data[panel.label], values[7])
