"""Limits, interrupts, full disks and parallel runs, each in a process of its own."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import tomli_w
from helpers import table

COMMAND = [sys.executable, "-m", "beamdsp"]
FIR = {"kind": "fir", "taps": [0.3, 0.4]}


def limited(kind, size):
    def apply():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(kind, (size, size))

    return apply


def call(*arguments, **options):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(
        [*COMMAND, *arguments], capture_output=True, text=True, env=environment, **options
    )


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        (
            table({"kind": "fir", "design": {"family": "windowed", "length": 10**9, "cutoff": 9}}),
            "16384",
        ),
        (
            table(
                {"kind": "iir", "design": {"family": "butterworth", "order": 10**6, "cutoff": 9}}
            ),
            "32",
        ),
        (table({"kind": "moving_average", "length": 10**12}), "4194304"),
        (table(FIR, format="Q1.99999999"), "512"),
        (table(FIR, channels=10**9), "4096"),
        (table(FIR, hardware={"lanes": 10**6}), "256"),
        (
            table({"kind": "fir", "taps": [0.3] * 16000}, channels=4000, hardware={"lanes": 256}),
            "operations",
        ),
    ],
)
def test_a_design_past_a_limit_is_refused_in_little_memory(keys, limit, tmp_path):
    (tmp_path / "big.toml").write_text(tomli_w.dumps(keys))
    cap = limited(resource.RLIMIT_DATA, 1 << 30)
    done = call("generate", "big.toml", "-o", "out", cwd=tmp_path, preexec_fn=cap)
    assert done.returncode == 2
    assert limit in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "command",
    [
        "generate tune_notch -o .",
        "run tune_notch -i in.csv -o out.csv",
        "run tune_notch -i in.csv -o out.h5",
    ],
)
def test_a_full_disk_leaves_earlier_results_whole(cli, command):
    Path("in.csv").write_text("5\n" * 9000)
    assert cli(*command.split()).status == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = call(*command.split(), preexec_fn=limited(resource.RLIMIT_FSIZE, 8000))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cannot write" in done.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def simulators_under(folder):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            found += [process] * (folder in (process / "cwd").readlink().parents)
    return found


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_simulator_and_no_file(number, tmp_path):
    arguments = ["cosim", "fir32", "--on", "icarus", "--samples", "200000", "--junit", "r.xml"]
    with subprocess.Popen(
        [*COMMAND, *arguments],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not simulators_under(tmp_path):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(number)
        assert process.communicate()[1] == b"error: interrupted\n"
    assert (simulators_under(tmp_path), list(tmp_path.iterdir())) == ([], [])


@pytest.mark.long
def test_parallel_runs_share_a_cache_in_a_path_with_spaces_and_accents(tmp_path):
    folder = tmp_path / "mes données"
    folder.mkdir()
    environment = os.environ | {"BEAMDSP_CACHE": str(folder / "cache é"), "TMPDIR": str(folder)}
    engines = [
        flag for engine in ("icarus", "verilator", "c", "cortex-m") for flag in ("--on", engine)
    ]
    command = [*COMMAND, "cosim", "tune_notch", *engines]
    processes = [subprocess.Popen(command, cwd=folder, env=environment) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
