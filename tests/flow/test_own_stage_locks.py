"""A plug-in is installed and edited. Locks and studies notice what has changed."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from helpers import ROOT, make
from own_stages import EXAMPLE, registered  # noqa: F401

import beamdsp
from beamdsp import InputError
from beamdsp.designfile import cache
from beamdsp.extend import register
from beamdsp.models.plugins.registry import REGISTERED

STORED = ROOT / "tests" / "locks" / "plugins" / "peak_meter.lock.toml"


def register_edited(folder, old, new):
    text, path = (EXAMPLE / "detector_stages.py").read_text(), folder / "edited.py"
    assert old in text
    path.write_text(text.replace(old, new))
    names = runpy.run_path(str(path), run_name="edited")
    register("linearise")(names["Linearise"])
    register("peak_hold")(names["PeakHold"])


def assert_stored_bits():
    stored = np.load(STORED.with_name("peak_meter.npz"))
    assert beamdsp.run(STORED, stored["input"]).codes["x"].tolist() == stored["x"].tolist()


def test_a_stored_lock_gives_its_bits_whatever_the_comments_say(tmp_path):
    assert_stored_bits()
    register_edited(
        tmp_path, "        held = 0\n", '        """It decays."""\n        held = 0  # at rest\n'
    )
    assert_stored_bits()


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        ("(x * x).rounded(x.fraction_bits)", "(x * x).rounded(x.fraction_bits + 1)", "linearise"),
        ("yield held", "yield held - (code == 12345)", "peak_hold"),
    ],
)
def test_a_lock_is_refused_once_the_arithmetic_has_changed(old, new, kind, tmp_path):
    register_edited(tmp_path, old, new)
    with pytest.raises(InputError, match=f"before the plug-in '{kind}' changed its arithmetic"):
        beamdsp.load(STORED)


def test_a_pinned_stage_follows_a_sweep_of_the_stage_before_it():
    study = beamdsp.sweep(STORED, {"moving_average.output_bits": [12]}, samples=50)
    assert study.points[0]["status"] == "ok"


def test_a_lock_names_the_plug_in_that_is_missing():
    del REGISTERED["peak_hold"]
    with pytest.raises(InputError, match="pinned with the plug-in 'peak_hold'; install"):
        beamdsp.load(STORED)


def test_a_sweep_resumes_only_with_the_same_plug_in(tmp_path):
    def interrupt(*steps):
        raise KeyboardInterrupt

    def sweep(**options):
        design, settings = make({"kind": "peak_hold"}), {"peak_hold.decay_bits": [2, 3]}
        return beamdsp.sweep(design, settings, tmp_path, samples=50, **options)

    for is_edited in (False, True):
        with pytest.raises(KeyboardInterrupt):
            sweep(progress=interrupt)
        if is_edited:
            register_edited(tmp_path, "np.empty(len(x)), 0.0", "np.empty(len(x)), 1e-9")
        assert sweep().resumed == (0 if is_edited else 1)


def test_the_cache_of_designs_does_not_hide_an_edit(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "IS_ON", True)
    monkeypatch.setattr(cache, "LEAST_SECONDS", 0)
    stage = {"kind": "peak_hold", "decay_bits": 2}
    before = make(stage).manifest["error_bound_lsb"]
    register_edited(tmp_path, "        return Proof(low=0,", "        return None and Proof(low=0,")
    assert before != make(stage).manifest["error_bound_lsb"] == {"x": None}


def test_minimize_writes_a_lock_that_opens():
    design = make({"kind": "linearise", "compression": 0.2}, {"kind": "peak_hold"})
    found = beamdsp.minimize(design, max_error=2**-11, samples=50)
    given, cheapest = found.points
    assert found.met
    assert cheapest["cost"] < given["cost"]
    assert beamdsp.load(tomllib.loads(found.design.lock)).chain.error_bound_lsb["x"] <= 16


def test_the_example_installs_and_runs(tmp_path):
    site, source = tmp_path / "site", shutil.copytree(EXAMPLE, tmp_path / "source")
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--quiet"]
    pip = [sys.executable, "-m", "pip", "install", *offline, "--target", site, source]
    subprocess.run(pip, check=True)
    shutil.rmtree(source)
    shutil.copy(EXAMPLE / "peak_meter.toml", tmp_path)
    (points,) = site.glob("*.dist-info/entry_points.txt")
    points.write_text(f"{points.read_text()}broken = broken_stage:Broken\n")
    (site / "broken_stage.py").write_text("raise RuntimeError('no licence')\n")
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(site)]))

    def command(line):
        arguments = [sys.executable, "-m", "beamdsp", *line.split()]
        environment = os.environ | {"PYTHONPATH": paths}
        return subprocess.run(
            arguments, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    done = command("cosim peak_meter.toml --on icarus --on c --samples 100 --jobs 2")
    assert "2 of 2 runs match" in done.stdout, done.stderr
    done = command(
        "widths peak_meter.toml --sweep linearise.compression=0,0.1,.2,0.3 --samples 200 -o out"
    )
    assert (done.returncode, done.stderr) == (0, "")
    points = json.loads((tmp_path / "out/widths.json").read_text())["points"]
    assert [point["max_error"] <= point["error_bound"] for point in points] == [True] * 4

    text = (tmp_path / "peak_meter.toml").read_text()
    (tmp_path / "broken.toml").write_text(text.replace('"peak_hold"', '"broken"'))
    (line,) = command("check broken.toml").stderr.splitlines()
    assert line.endswith("broken_stage.py, line 1: RuntimeError: no licence")
