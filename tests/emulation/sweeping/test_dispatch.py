import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir

import psutil
import pytest

import emulation
from emulation import InputError, RunError
from emulation.cli import main
from emulation.sweeping import cluster
from tests.docs import python_blocks
from tests.emulation.sweeping.drill import (
    SCENARIO,
    Drill,
    dask_cluster,
    has_ended,
    press_ctrl_c,
    until,
)

BROKEN = """
import dataclasses, os, resource, time
from hostapps.protocols.stateless_maxmin import PROTOCOL as SOUND

def host(*arguments):
    if not os.path.exists({mended!r}):
        print("last words", flush=True)
        {fault}
    return SOUND.host(*arguments)

PROTOCOL = dataclasses.replace(SOUND, name="broken", host=host)
"""


@pytest.fixture
def faircast(capfd):
    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([*map(str, arguments), "--json"])
        return ended.value.code, json.loads(capfd.readouterr().out, parse_constant=pytest.fail)

    return call


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "tiny.yaml").write_text(SCENARIO)
    return tmp_path / "tiny.yaml"


def broken(tmp_path, name, fault):
    (tmp_path / name).write_text(BROKEN.format(mended=str(tmp_path / "mended"), fault=fault))
    return tmp_path / name


def test_a_failed_run_is_recorded_and_the_rest_go_on(tmp_path, tiny, faircast):
    faults = {"raises.py": "1 / 0", "dies.py": "os.kill(os.getpid(), 9)"}
    files = [broken(tmp_path, name, fault) for name, fault in faults.items()]
    out = tmp_path / "out"
    status, document = faircast(
        *("sweep", tiny, "--engine", "sim", "--jobs", 1, "--out", out),
        *("--vary", f"protocol={files[0]},{files[1]},stateless-maxmin"),
    )
    assert status == 1
    raised, died, last = document["runs"]
    assert [run["status"] for run in document["runs"]] == ["failed", "failed", "valid"]
    assert "division by zero" in raised["message"]
    assert died["message"] == "its process was ended by SIGKILL"
    assert (out / died["folder"] / "output.txt").read_text() == "last words\n"
    alone = emulation.run(tiny, engine="sim", protocol="stateless-maxmin", plot=False)
    assert emulation.load_run(out / last["folder"]).summary == alone.summary
    assert (out / "sweep.pdf").read_bytes().startswith(b"%PDF")

    (tmp_path / "mended").touch()
    same = {"vary": {"protocol": [*files, "stateless-maxmin"]}, "engine": "sim", "out": out}
    assert emulation.sweep(tiny, **same, plot=False).summary == document
    retried = emulation.sweep(tiny, **same, plot=False, retry=True, jobs=1)
    assert retried.runs["worst_error"].tolist() == [last["worst_error"]] * 3


def test_a_run_that_hangs_meets_the_time_limit(tmp_path, tiny):
    protocol = broken(tmp_path, "hangs.py", "time.sleep(60)")
    sweep = emulation.sweep(tiny, engine="sim", protocol=protocol, timeout=0.3, plot=False)
    assert sweep.runs["message"].tolist() == ["it did not end within the time limit of 0.3 s"]


def test_a_full_disk_stops_the_sweep_and_fails_no_run(tmp_path, tiny):
    # A cached module that was cut short would fail later imports.
    fill = "import sys; sys.dont_write_bytecode = True; "
    fill += "resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))"
    protocol = broken(tmp_path, "full.py", fill)
    with pytest.raises(OSError, match="File too large"):
        emulation.sweep(tiny, engine="sim", protocol=protocol, out=tmp_path / "out")
    assert emulation.load_sweep(tmp_path / "out").runs["status"].tolist() == ["pending"]


def test_a_cluster_loses_a_worker_and_resumes_after_ctrl_c_to_the_local_result(tmp_path, faircast):
    drill = Drill(tmp_path, seeds=2)
    with dask_cluster(drill.home) as (address, scheduler, workers), chdir(drill.client):
        for process in (scheduler, *workers):
            hosts = {link.laddr.ip for link in psutil.Process(process.pid).net_connections()}
            assert hosts == {"127.0.0.1"}
        drill.let_through(2)
        with drill.command("dask", "--scheduler", address) as sweep:
            held = drill.held(after=2, count=2)
            until(lambda: len(drill.recorded("dask")) == 2)
            workers[0].kill()
            until(lambda: any(map(has_ended, held)))
            drill.let_through(5)
            held = drill.held(after=5, count=1)
            assert press_ctrl_c(sweep) == 130
        assert "the same command resumes" in drill.log()
        until(lambda: has_ended(held[0]))
        before = drill.recorded("dask")
        assert len(before) == 4  # Of the six that were started, two were cut short.
        drill.let_through()
        assert faircast(*drill.arguments, "--out", "dask", "--scheduler", address)[0] == 0
        assert len(drill.starts()) == 6 + 4
        assert before.items() < drill.recorded("dask").items()

        assert faircast(*drill.arguments, "--out", "local", "--jobs", 1)[0] == 0

        drill.let_through(0)
        waiting = len(drill.starts())
        with ThreadPoolExecutor() as thread:
            thread.submit(lambda: drill.held(waiting, 1) and scheduler.kill())
            with pytest.raises(RunError, match="no longer answers"):
                emulation.sweep("tiny.yaml", engine="sim", protocol="gated.py", scheduler=address)
    assert len(drill.results("local")) > 8
    assert drill.results("dask") == drill.results("local")


def test_a_scheduler_that_cannot_be_used_is_explained(tiny, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            emulation.sweep(tiny, engine="sim", scheduler=address)
        with pytest.raises(InputError, match="--scheduler: expected an address"):
            emulation.sweep(tiny, engine="sim", scheduler=f"tpc://{address}")
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(RunError, match=r"pip install \".\[dask\]\""):
            emulation.sweep(tiny, engine="sim", scheduler=address)


@pytest.mark.mininet
def test_runs_on_mininet_take_turns(tiny):
    sweep = emulation.sweep(tiny, seeds=2, duration="1s", jobs=2, plot=False)
    assert sweep.runs["throughput_mbps"].min() > 0.1
    first, second = (sweep.folder / folder for folder in sweep.runs["folder"])
    assert (first / "rates.csv").stat().st_mtime <= (second / "scenario.yaml").stat().st_mtime


def test_the_manuals_example():
    names = {}
    exec(python_blocks("guides/sweeps.md")[0], names)
    half, most = names["sweep"].table.query("metric == 'throughput_mbps'")["mean"]
    assert most / half == pytest.approx(0.9 / 0.5, rel=0.15)
    assert names["run"].summary["seed"] == 1
