"""Sample the memory of processes while something runs."""

import threading
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def peak_memory(pids, interval):
    """Yield a dict that ends up with each process's largest resident size, in bytes."""
    processes = [psutil.Process(pid) for pid in pids]
    peaks, done = dict.fromkeys(pids, 0), threading.Event()

    def sample():
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                peaks[process.pid] = max(peaks[process.pid], process.memory_info().rss)

    def keep_sampling():
        while not done.wait(interval):
            sample()

    thread = threading.Thread(target=keep_sampling)
    thread.start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()
        sample()
