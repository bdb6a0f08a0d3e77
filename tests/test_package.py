import graphlib
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import grimp
import pytest
from helpers import ROOT, long


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", long("git")])
def test_installed_outside_the_checkout(source, tmp_path):
    copy, home = tmp_path / "copy", tmp_path / "my énv"
    shutil.copytree(
        ROOT,
        copy,
        ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "tests", "__pycache__"),
    )
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "git":
        identity = [
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        ]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "copy"]):
            call("git", *step, cwd=copy)
    call(
        *pip, "wheel", *offline, "-w", tmp_path, f"git+{copy.as_uri()}" if source == "git" else copy
    )
    shutil.rmtree(copy)
    (wheel,) = tmp_path.glob("*.whl")
    assert {
        name.partition("/")[0].partition("-")[0] for name in zipfile.ZipFile(wheel).namelist()
    } == {"beamdsp"}

    # The new environment borrows the dependencies, but not the link to the checkout.
    venv.create(home, symlinks=True)
    call(*pip, "--python", home / "bin/python", "install", *offline, wheel)
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert str(home) in call(
        home / "bin/python", "-c", "import beamdsp; print(beamdsp.__file__)", cwd=home
    )
    assert "2 of 2 runs match" in call(home / "bin/beamdsp", "cosim", "orbit_filter", cwd=home)


@pytest.mark.quick
def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    graph = grimp.build_graph("beamdsp", cache_dir=None)
    # The package itself names its API for type checkers, and holds the version.
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    graphlib.TopologicalSorter(imports | {"beamdsp": set()}).prepare()
    assert "beamdsp.models.fixed.formats" in imports["beamdsp.models.fixed.coefficients"]
