"""A full disk, an unwritable folder, a signal or a lost stream, at each stage of a run."""

import os
import signal
import subprocess
import sys
from functools import partial

import pytest

import emulation
from tests.forked import forked_commands

SIM = ["run", "forked-max-min", "--engine", "sim", "--duration", "2s", "--out", "out"]
MININET = ["run", "forked-max-min", "--duration", "20s", "--out", "out"]
UNTIMED = [pytest.mark.mininet, pytest.mark.untimed]
SAMPLES = {"scenario.yaml", "versions.json"} | {
    f"{name}.csv" for name in ("received", "reports", "links", "delays")
}
NO_DRAWING = "from functools import partial; emulation.run = partial(emulation.run, plot=False)\n"
STAGE = "emulation.results.collector.Collector.stage"
SAMPLING = "emulation.results.collector.Collector.link_samples"


@pytest.fixture(scope="module")
def _forked():
    with forked_commands() as call:
        yield call


@pytest.fixture
def command(_forked, tmp_path):
    return partial(_forked, tmp_path)


def files_in(folder):
    return {path.name for path in folder.iterdir()}


def assert_samples_kept(folder, errors):
    assert f"The samples so far are in {folder}" in errors
    assert files_in(folder) == SAMPLES
    assert all(path.read_bytes().endswith(b"\n") for path in folder.iterdir())
    run = emulation.load_run(folder)
    assert "did not finish" in repr(run)
    assert len(run.rates) >= 3


def assert_finished(folder, errors, more_files):
    assert f"Its summary and samples are in {folder}" in errors
    assert files_in(folder) == SAMPLES | {"summary.json", *more_files}
    assert emulation.load_run(folder).valid


@pytest.mark.parametrize(
    ("function", "name"),
    [
        ("emulation.api.steps.solve_phase", "SIGTERM"),
        ("emulation.results.folder.versions", "SIGHUP"),
        (STAGE, "SIGINT"),
    ],
)
def test_a_signal_before_the_first_sample_leaves_nothing(command, tmp_path, function, name):
    assert command(SIM, f"signal_at({function!r}, {name!r})") == (130, "interrupted\n")
    assert files_in(tmp_path) == set()


@pytest.mark.parametrize(
    ("arguments", "function", "name", "call"),
    [
        (SIM, SAMPLING, "SIGHUP", 5),
        (SIM, SAMPLING, "SIGTERM", 5),
        (SIM, "emulation.api.steps.summarize", "SIGINT", 1),
        (SIM, "os.fsync", "SIGTERM", 3),
        pytest.param(MININET, SAMPLING, "SIGHUP", 10, marks=UNTIMED),
    ],
)
def test_a_signal_keeps_the_samples(command, tmp_path, arguments, function, name, call):
    status, errors = command(arguments, f"signal_at({function!r}, {name!r}, {call})")
    assert status == 130
    assert_samples_kept(tmp_path / "out", errors)


def test_a_signal_after_the_summary_leaves_no_half_file(command, tmp_path):
    status, errors = command(SIM, "signal_at('os.fsync', 'SIGINT', 4)")
    assert status == 130
    assert_finished(tmp_path / "out", errors, [])


def test_under_nohup_a_run_outlives_its_terminal(command):
    ignore = "signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
    assert command(SIM, f"{NO_DRAWING}{ignore}signal_at({SAMPLING!r}, 'SIGHUP')").status == 0


@pytest.mark.parametrize(
    "reaction",
    [
        "raise_signal(SIGTERM)",
        "try: raise_signal(SIGTERM)\nexcept KeyboardInterrupt: raise ImportError from None",
        "class Finalized:\n  def __del__(self): raise_signal(SIGTERM)\n"
        "Finalized()\nimport time\nfor _ in range(3000): time.sleep(0.01)",
    ],
    ids=["plain", "disguised by a library", "dropped by a finalizer"],
)
def test_a_signal_during_the_first_import_is_no_traceback(tmp_path, reaction):
    (tmp_path / "typer.py").write_text(f"from signal import *\n{reaction}")
    program = [sys.executable, "-c", "from emulation.cli import main; main()", "list"]
    ended = subprocess.run(
        program,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL),
    )
    assert (ended.returncode, ended.stderr) == (130, "interrupted\n")


@pytest.mark.parametrize("arguments", [SIM, ["new", "tree", "--out", "out"]])
def test_a_disk_that_is_full_already_is_a_failure_and_leaves_nothing(command, tmp_path, arguments):
    status, errors = command(arguments, "cap_file_size(100)")
    assert (status, errors.endswith(": File too large\n")) == (1, True)
    assert files_in(tmp_path) == set()


@pytest.mark.parametrize("arguments", [SIM, pytest.param(MININET, marks=UNTIMED)])
def test_a_disk_that_fills_stops_the_run_and_keeps_whole_rows(command, tmp_path, arguments):
    status, errors = command(arguments, f"before({STAGE!r}, lambda: cap_file_size(2000))")
    assert status == 1
    assert ".csv: File too large" in errors
    assert_samples_kept(tmp_path / "out", errors)


@pytest.mark.mininet
@pytest.mark.untimed
def test_a_capture_that_fills_the_disk_is_named(command, tmp_path):
    status, errors = command([*MININET, "--pcap", "s-a"], "cap_file_size(100_000)")
    assert status == 1
    assert ".pcap failed: File too large" in errors
    assert not emulation.load_run(tmp_path / "out").finished


def test_a_disk_that_fills_while_drawing_keeps_the_finished_run(command, tmp_path):
    status, errors = command(SIM, "cap_file_size(20_000)")
    assert status == 1
    assert "report.html: File too large" in errors
    assert_finished(tmp_path / "out", errors, ["rates.csv"])


def test_an_unwritable_folder_is_bad_input(command, tmp_path):
    (tmp_path / "out").mkdir(mode=0o555)
    tmp_path.chmod(0o755)
    status, errors = command(SIM, "os.seteuid(65534)" if os.geteuid() == 0 else "")
    assert status == 2
    assert "cannot write a run folder here (Permission denied)" in errors


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_output_says_where_the_results_are(command, tmp_path, flags):
    status, errors = command(SIM + flags, NO_DRAWING + "close_pipe(1)")
    assert status == 1
    assert errors.endswith(
        "error: cannot write to standard output: Broken pipe\n"
        f"The results are in {tmp_path / 'out'}\n"
    )


@pytest.mark.parametrize("arguments", [["new", "tree"], ["--help"], ["solve", "five-flows"]])
def test_a_full_output_is_a_failure(command, arguments):
    ended = command(arguments, "os.dup2(os.open('/dev/full', os.O_WRONLY), 1)")
    assert ended == (1, "error: cannot write to standard output: No space left on device\n")


def test_a_run_goes_on_when_its_messages_cannot_be_shown(command, tmp_path):
    assert command([*SIM, "--set", "notes=[a]"], NO_DRAWING + "close_pipe(2)").status == 0
    assert emulation.load_run(tmp_path / "out").valid
