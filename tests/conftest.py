import io
import os
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, Phase, settings

from beamdsp import waiting
from beamdsp.cli import main

# Seeded, so that every run draws the same examples. BEAMDSP_FUZZ=1 draws new ones.
# Shrinking a failure takes many builds, so it waits for BEAMDSP_SHRINK=1.
settings.register_profile(
    "beamdsp",
    derandomize=not os.environ.get("BEAMDSP_FUZZ"),
    phases=list(Phase) if os.environ.get("BEAMDSP_SHRINK") else [Phase.explicit, Phase.generate],
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("beamdsp")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    # What a command prints must not depend on how busy the machine is.
    monkeypatch.setattr(waiting, "FIRST_SECONDS", 3600)

    def run(*arguments):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            try:
                status = main([str(argument) for argument in arguments])
            except SystemExit as stop:
                status = stop.code
        return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())

    return run
