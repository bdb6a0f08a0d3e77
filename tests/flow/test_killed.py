"""A command that is killed leaves no process behind, and no file for longer than the next run."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest
from helpers import shipped

import beamdsp
from beamdsp.files.atomic import replacing
from beamdsp.host.cache import cached
from beamdsp.host.workers import side_by_side

# There are two workers on any machine, and Ctrl-C works even if the tests run in the background.
COMMAND_LINE = (
    "import signal, sys, beamdsp.cli, beamdsp.study.workers as workers\n"
    "workers.cores = lambda: 2\n"
    "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    "sys.exit(beamdsp.cli.main())"
)
KILL = "lambda *_: os.kill(os.getpid(), 9)"


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def at_work(folder, arguments, is_ready):
    """Gives the command once `is_ready(command)`. Afterwards, all that it started must end."""
    (folder / "temporary").mkdir()
    command = psutil.Popen(
        [sys.executable, "-c", COMMAND_LINE, *arguments.split()],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "temporary")},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    family = [command]
    try:
        wait_until(lambda: is_ready(command))
        family += command.children(recursive=True)
        yield command
        wait_until(lambda: not any(map(is_alive, family)))
    finally:
        for process in filter(is_alive, family):
            process.kill()
        command.communicate()


def hanging_cosim(folder, jobs):
    """The simulators of this command spin in silence, so no broken pipe would end them."""
    spin = "reg spin = 0; initial begin $fclose($fopen(%s)); forever spin = !spin; end endmodule"
    names = ["tune_notch", "lhc_tune"][:jobs]
    for name in names:
        verilog, _, _ = shipped(name).verilog.rpartition("endmodule")
        (folder / f"{name}.v").write_text(verilog + spin % '"spinning", "w"')
    arguments = f"cosim {' '.join(names)} --hdl . --on icarus --samples 20 --jobs {jobs}"
    return at_work(folder, arguments, lambda _: len([*folder.glob("*/*/spinning")]) == jobs)


def test_a_killed_sweep_leaves_no_worker(tmp_path):
    arguments = "widths orbit_filter --sweep notch.state_bits=16:60 input.bits=8:20 -o out"
    with at_work(tmp_path, arguments, lambda command: len(command.children()) == 2) as command:
        command.kill()
        assert "Traceback" not in command.communicate(timeout=90)[1]


def test_a_killed_cosim_leaves_no_simulator(tmp_path):
    with hanging_cosim(tmp_path, 1) as command:
        command.kill()


@pytest.mark.parametrize(
    ("stop", "message"),
    [
        (lambda command: command.kill(), ""),
        (lambda command: os.killpg(command.pid, signal.SIGINT), "error: interrupted\n"),
    ],
)
def test_stopped_jobs_leave_no_worker_and_no_temporary_file(tmp_path, stop, message):
    with hanging_cosim(tmp_path, 2) as command:
        stop(command)
        assert command.communicate(timeout=90)[1].endswith(message)
    assert not list((tmp_path / "temporary").iterdir())


def test_a_killed_worker_is_an_error_that_ends_the_others(tmp_path):
    with hanging_cosim(tmp_path, 2) as command:
        command.children()[-1].kill()
        assert "a worker was killed" in command.communicate(timeout=90)[1]
        assert command.returncode == 3


def test_an_error_in_a_worker_reaches_the_caller():
    loading = side_by_side(beamdsp.load, ["none", "none"], 2, "")
    with loading as results, pytest.raises(beamdsp.InputError, match="none"):
        next(results)


def run_until_killed(code, folder):
    done = subprocess.run([sys.executable, "-c", f"import os, beamdsp\n{code}"], cwd=folder)
    assert done.returncode == -signal.SIGKILL


def test_generate_removes_the_drafts_of_a_killed_one_and_no_others(tmp_path):
    run_until_killed(f"os.fsync = {KILL}\nbeamdsp.generate('lhc_tune', '.', 'c')", tmp_path)
    assert list(tmp_path.glob(".lhc_tune.c.*.part"))
    (tmp_path / ".fir32.v.0123abcd.part").touch()  # as the first release named them
    foreign = {tmp_path / "download.part", tmp_path / ".notes.part"}
    for path in foreign:
        path.touch()
    written = beamdsp.generate("tune_notch", tmp_path, "c")
    assert set(tmp_path.iterdir()) == {*written, *foreign}


def test_generate_leaves_the_drafts_of_a_writer_at_work(tmp_path):
    with replacing([tmp_path / "tune_notch.c"]) as (draft,):
        draft.write_text("slow")
        beamdsp.generate("tune_notch", tmp_path, "c")
    assert (tmp_path / "tune_notch.c").read_text() == "slow"


def test_a_build_removes_what_a_killed_one_left_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BEAMDSP_CACHE", str(tmp_path))
    run_until_killed(f"from beamdsp.host.cache import cached\ncached('kind', [], {KILL})", tmp_path)
    assert list(tmp_path.glob("kind/*partial*"))
    cached("kind", [], lambda folder: None)
    assert not list(tmp_path.glob("kind/*partial*"))


STOPPED_IN_A_FINALISER = """
import os, pathlib, signal, time
from beamdsp.host.workers import side_by_side

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
        time.sleep(60)

def job(number):
    try:
        Doomed()
        time.sleep(60)
    finally:
        pathlib.Path(f"unwound{number}").touch()

with side_by_side(job, [0, 1], 2, "") as results:
    try:
        next(results)
    except Exception:
        while len(os.listdir()) < 2:
            time.sleep(0.01)
"""


def test_a_worker_that_is_stopped_inside_a_finaliser_still_unwinds(tmp_path):
    command = [sys.executable, "-c", STOPPED_IN_A_FINALISER]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=50)
    assert (done.stderr, len(os.listdir(tmp_path))) == ("", 2)
