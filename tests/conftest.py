import copy
import io
import os
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

from beamdsp import design, list_designs, waiting
from beamdsp.cli import main
from beamdsp.designfile import cache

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
# Hypothesis also draws the constants of whichever modules earlier tests happened to import.
if not os.environ.get("BEAMDSP_FUZZ"):
    providers._get_local_constants = providers.Constants


# Tests patch the program, which the keys of cached designs cannot tell.
cache.IS_ON = False


@pytest.fixture(autouse=True, scope="session")
def shipped_designs_are_sized_once():
    """Choosing their structures takes seconds, and hundreds of tests load them by name."""
    parse, known, names = design.parse, {}, list_designs()

    def remembering(contents, folder, origin, **options):
        if origin not in names:
            return parse(contents, folder, origin, **options)
        if (key := repr((contents, origin))) not in known:
            known[key] = parse(contents, folder, origin)
        return replace(known[key], table=copy.deepcopy(known[key].table))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(design, "parse", remembering)
        yield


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
