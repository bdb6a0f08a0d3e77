"""Fixed-point signal chains for beam instrumentation, from one design file to verified Verilog."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamdsp.host.version import VERSION

if TYPE_CHECKING:
    from beamdsp.analysis import analyze
    from beamdsp.bundle import generate
    from beamdsp.design import Design, load
    from beamdsp.designfile.shipped import list_designs
    from beamdsp.designfile.starter import new
    from beamdsp.engines import Output, run, run_many
    from beamdsp.files.samples.reader import read_samples
    from beamdsp.fpga.synthesis import synth
    from beamdsp.health.doctor import doctor
    from beamdsp.models.errors import BeamdspError, InputError, ToolError
    from beamdsp.pages.datasheet import report
    from beamdsp.study.widths import minimize, sweep
    from beamdsp.tuning import retune
    from beamdsp.verification.regression import cosim

__version__ = VERSION

# Names load on first use, so that `beamdsp --help` and the simulator's Python start quickly.
_HOMES = {
    "BeamdspError": "models.errors",
    "Design": "design",
    "InputError": "models.errors",
    "Output": "engines",
    "ToolError": "models.errors",
    "analyze": "analysis",
    "cosim": "verification.regression",
    "doctor": "health.doctor",
    "generate": "bundle",
    "list_designs": "designfile.shipped",
    "load": "design",
    "minimize": "study.widths",
    "new": "designfile.starter",
    "read_samples": "files.samples.reader",
    "report": "pages.datasheet",
    "retune": "tuning",
    "run": "engines",
    "run_many": "engines",
    "sweep": "study.widths",
    "synth": "fpga.synthesis",
}
__all__ = [
    "BeamdspError",
    "Design",
    "InputError",
    "Output",
    "ToolError",
    "analyze",
    "cosim",
    "doctor",
    "generate",
    "list_designs",
    "load",
    "minimize",
    "new",
    "read_samples",
    "report",
    "retune",
    "run",
    "run_many",
    "sweep",
    "synth",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
