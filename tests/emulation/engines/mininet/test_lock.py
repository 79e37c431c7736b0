import subprocess
import sys
import uuid

import pytest

from emulation.engines.mininet import lock
from emulation.sweeping.processes import ProcessPool, StoppedError
from emulation.sweeping.runner import Job


@pytest.fixture(autouse=True)
def _a_lock_that_no_real_sweep_holds(monkeypatch):
    monkeypatch.setattr(lock, "_NAME", f"\0faircast-test-{uuid.uuid4()}")


def test_the_turn_passes_on_when_its_holder_is_killed():
    code = (
        f"from emulation.engines.mininet import lock\nlock._NAME = {lock._NAME!r}\n"
        "with lock.mininet_lock(): input('mine')"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        assert holder.stdout.read(4) == b"mine"
        with lock.mininet_lock(waiting=holder.kill):
            assert holder.wait(10) == -9


def test_a_sweep_waits_for_its_turn_and_can_be_stopped_meanwhile(tmp_path):
    processes = ProcessPool(waiting=lambda: processes.stop())
    with lock.mininet_lock(), pytest.raises(StoppedError):
        processes.perform(Job(b"", 0, "mininet", None), tmp_path / "run")
    assert not (tmp_path / "run").exists()
