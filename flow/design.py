# amaranth: UnusedElaboratable=no
"""A design is what `load` makes of a design file: checked, sized and proved."""

import os
import tomllib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from beamdsp.designfile.cache import Memo
from beamdsp.designfile.lock import lock_text
from beamdsp.designfile.parsing import parsed
from beamdsp.designfile.shipped import find_design
from beamdsp.designfile.toml_hints import doubtful_units, toml_error
from beamdsp.designfile.wiring import (
    require_distinct_names,
)
from beamdsp.files.text import FileWarning, read_text
from beamdsp.gateware.advice import missed_clock
from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import Resources
from beamdsp.gateware.estimates.capacity import oversize
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.schedule import Schedule
from beamdsp.gateware.target import prices_a_huge_matrix, require_possible_core, sized_for
from beamdsp.gateware.verilog.file import write_verilog
from beamdsp.manifest import manifest
from beamdsp.models.beam.base import BeamSignal
from beamdsp.models.chain.advice import show_bound
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError, TooNarrow, Unstable, located
from beamdsp.models.fixed.formats import MAX_WIDTH
from beamdsp.models.sizing.fitting import SizingRequest
from beamdsp.models.stages.base import Stage
from beamdsp.waiting import patiently

_MOST_TRIES = 16
_MAX_FILE_BYTES = 1 << 26


@dataclass(frozen=True, eq=False)
class Design:
    """A checked and sized design. Make one with `load`. A notebook shows its graph and formats.

    Attributes:
        name: The name of its Verilog module and its files.
        description: As in the design file.
        unit: The unit of its output, as in the design file.
        sample_rate: Of the input, in hertz.
        chain: `chain.model()` is the bit-true model, and `chain.ideal()` the one in real
            arithmetic. Each is a function of input codes that keeps its state between calls.

    Examples:
        >>> design = beamdsp.load("tune_notch")
        >>> float(design.sample_rate), "module tune_notch (" in design.verilog
        (11300.0, True)
    """

    name: str
    description: str
    unit: str
    sample_rate: Fraction
    chain: Chain = field(repr=False)
    hardware: Hardware = field(repr=False)
    stimulus: BeamSignal = field(repr=False)
    table: dict[str, Any] = field(repr=False)
    """The design file's contents, with coefficient files read in and every stage named."""
    origin: str = field(repr=False)
    """What to call the design on a command line."""
    request: SizingRequest = field(repr=False)
    """Its stages before anything was chosen for them."""
    _memo: Memo = field(default=Memo(), init=False, repr=False)
    """A copy with another chain or other hardware does not inherit this."""

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached: Amaranth components cannot be pickled."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def _repr_html_(self) -> str:
        from beamdsp.pages.notebook import notebook_view  # it loads Matplotlib, which is slow

        return notebook_view(self.name, self.description, self.chain)

    def unit_of(self, field: str) -> str:
        """Give the unit of a field. A flag has none, nor has what stands beside `x` and `y`."""
        words, (stream, dot, name) = self.chain.words, field.rpartition(".")
        is_beside = name not in ("x", "y") and all(f"{stream}{dot}{x}" in words for x in "xy")
        is_flag = field in words and words[field].is_flag
        return "" if is_flag or is_beside or name in ("flag", "sum") else self.unit

    def core(self) -> Core:
        """Give its core as a new Amaranth component."""
        return Core(self.chain, self.hardware)

    @cached_property
    def proof_warnings(self) -> list[str]:
        """These are about its numbers: overflow, large bounds and lost resolution."""
        return self._memo.plain("proof_warnings", lambda: self.chain.warnings)

    @cached_property
    def size_warnings(self) -> list[str]:
        """These say where no device of its family holds the core. They take no core to find."""
        with patiently(f"estimating the size of {self.name}"):
            return self._memo.plain("size_warnings", lambda: oversize(self.chain, self.hardware))

    @cached_property
    def clock_warnings(self) -> list[str]:
        """These say where its core is estimated to miss the clock."""

        def find() -> list[str]:
            core = self.built
            with patiently(f"estimating the clock of {self.name}"):
                return missed_clock(core, self.request)

        return self._memo.plain("clock_warnings", find)

    @cached_property
    def estimate(self) -> Resources:
        """These are the LUTs, flip-flops, DSP blocks and RAMs that its core is estimated at."""

        def find() -> dict[str, int]:
            core = self.built
            with patiently(f"estimating the cost of {self.name}"):
                return asdict(estimate(core))

        return Resources(**self._memo.plain("estimate", find))

    @cached_property
    def verilog(self) -> str:
        """This is the text of its core, as `generate` writes it."""
        core = self.built
        with patiently(f"writing the Verilog of {self.name}"):
            return write_verilog(core, self.name, self.description)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """This has its formats, bounds, latency and registers, as `generate` writes them."""

        def find() -> dict[str, Any]:
            core = self.built
            with patiently(f"checking {self.name}"):
                found = self._manifest(core)
            more = self.size_warnings + self.clock_warnings
            return found | {"warnings": found["warnings"] + more}

        return self._memo.plain("manifest", find)

    @cached_property
    def port_manifest(self) -> dict[str, Any]:
        """This is the manifest of a software port, which has no latency and no interval."""
        return self._manifest(None)

    def _manifest(self, core: Core | None) -> dict[str, Any]:
        titles = {"name": self.name, "description": self.description, "unit": self.unit}
        return manifest(titles, self.chain, self.hardware, core)

    @property
    def lock(self) -> str:
        """This is the text of its lock file."""
        return lock_text(self.table, self.chain)

    @cached_property
    def built(self) -> Core:
        """The Verilog, the manifest and the simulations share this component."""
        with patiently(f"building the core of {self.name}"):
            return self.core()


DesignLike = Design | Mapping[str, Any] | str | os.PathLike[str]


def load(design: DesignLike) -> Design:
    """Check a design, choose its structures and widths, and prove its error bound.

    Args:
        design: The path of a design file, the name of a shipped design, or a dict with a file's
            keys, in which NumPy arrays may stand for lists. A `Design` is returned as it is.

    Returns:
        The design, ready for the other calls.

    Examples:
        >>> stage = {"kind": "fir", "taps": [0.25, 0.5, 0.25]}
        >>> keys = {"name": "smooth", "sample_rate": "1 MHz", "input": {"format": "Q1.15"}}
        >>> beamdsp.load(keys | {"stage": [stage]}).manifest["error_bound_lsb"]
        {'x': 0.5}
    """
    return opened(design, for_core=False)


def opened(design: DesignLike, *, for_core: bool) -> Design:
    """Load a design. If it is `for_core`, one that no core can hold is refused before sizing."""
    if isinstance(design, Design):
        return design
    if isinstance(design, Mapping):
        return parse(design, Path(), "DESIGN", for_core=for_core)
    path = find_design(design)
    text = read_text(path, _MAX_FILE_BYTES)
    with located(os.fspath(design)):
        try:
            table = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise toml_error(error, text) from None
        for doubt in doubtful_units(text):
            warnings.warn(f"{os.fspath(design)}: {doubt}", FileWarning, stacklevel=2)
        return parse(table, path.parent, os.fspath(design), for_core=for_core)


def parse(
    contents: Mapping[str, Any], folder: Path, origin: str, *, for_core: bool = False
) -> Design:
    """Give the design that a file's `contents` describe. Relative paths start at `folder`."""
    top, table, hardware, stimulus, request = parsed(contents, folder)
    stages = list(request.stages)
    if for_core or prices_a_huge_matrix(hardware, request):
        require_possible_core(hardware, request)
    memo = Memo.of(table, request)

    def sized(given: list[Stage]) -> Chain:
        return sized_for(hardware, replace(request, stages=tuple(given)))

    with patiently(f"choosing the structures and widths of {top.name}"):
        try:
            chain = memo.chain(request, lambda: sized(stages))
        except TooNarrow as error:
            raise Unstable(f"{error}; {_width_that_works(error, stages, sized)}") from None
    Schedule(chain, hardware).check()
    if top.outputs is not None or any("from" in keys for keys in table["stage"]):
        require_distinct_names(chain, top.name)
    design = Design(
        top.name,
        top.description,
        top.unit,
        top.sample_rate,
        chain,
        hardware,
        stimulus,
        table,
        origin,
        request,
    )
    object.__setattr__(design, "_memo", memo)
    return design


def _width_that_works(
    error: TooNarrow, stages: list[Stage], sized: Callable[[list[Stage]], Chain]
) -> str:
    """Give advice, with a width that the whole design has been tried with."""
    width = error.stable_width
    for _ in range(_MOST_TRIES):
        if width > MAX_WIDTH:
            break
        keys = {"coefficient_bits": width}
        try:
            chain = sized(
                [s.model_copy(update=keys) if s.name == error.stage else s for s in stages]
            )
        except TooNarrow as other:
            if other.stage != error.stage:
                return f"so does that of stage {other.stage!r}; widen both, or leave them out"
            width = other.stable_width
        except InputError:
            width += 1
        else:
            bounds = [bound for bound in chain.error_bound_lsb.values() if bound is not None]
            cost = f"with an error bound of {show_bound(max(bounds))}, " if bounds else ""
            return f"{cost}coefficient_bits = {width} would work"
    return "widen it, or leave it out"
