import ast
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest
from helpers import ROOT

MAY_IMPORT = {
    "models": set(),
    "gateware": {"models"},
    "ports": {"models"},
    "sim": {"models", "gateware"},
}


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_each_part_imports_only_what_it_may(part):
    imported = set()
    for path in (ROOT / part).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                imported.add((node.module or "flow").partition(".")[0])
    assert imported <= MAY_IMPORT[part]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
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
