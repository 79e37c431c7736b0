"""Short pauses during a run's set-up, as the busy host of a virtual machine makes them."""

import contextlib
import threading
import time
from random import Random

import psutil

from emulation.results.tables import RECEIVED, has_rows

_MAX_SET_UP_S = 120


@contextlib.contextmanager
def pauses_in_set_up(folder, seed, mean_gap_s):
    """Stops the processes of the run that this process makes in `folder`, until its first sample.

    Each pause lasts 8 to 25 ms. Even seeds stop all of the run's processes, and odd seeds a random
    half of them. Yields the list of the pauses so far.
    """
    random, pauses, ended = Random(seed), [], threading.Event()
    ours = psutil.Process()
    earlier = set(ours.children(recursive=True))
    deadline_s = time.monotonic() + _MAX_SET_UP_S

    def pause_now_and_then():
        while not ended.wait(random.expovariate(1 / mean_gap_s)) and time.monotonic() < deadline_s:
            if has_rows(folder / RECEIVED.file):
                return
            processes = [p for p in ours.children(recursive=True) if p not in earlier]
            chosen = [p for p in processes if seed % 2 == 0 or random.random() < 0.5]
            pauses.append(random.uniform(0.008, 0.025))
            try:
                _signal(chosen, psutil.Process.suspend)
                time.sleep(pauses[-1])
            finally:
                _signal(chosen, psutil.Process.resume)

    thread = threading.Thread(target=pause_now_and_then)
    thread.start()
    try:
        yield pauses
    finally:
        ended.set()
        thread.join()


def _signal(processes, send):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            send(process)
