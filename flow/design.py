# amaranth: UnusedElaboratable=no
"""Design files: reading them, and the design that they describe."""

import os
import tomllib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

from beamdsp.designfile.cache import Memo
from beamdsp.designfile.lock import LOCK_VERSION, lock_text, read_pins
from beamdsp.designfile.shipped import find_design
from beamdsp.designfile.toml_hints import doubtful_units, toml_error
from beamdsp.designfile.validation import chosen, plain, stage_class, validated
from beamdsp.designfile.wiring import (
    outputs_of,
    reads_of,
    require_distinct_names,
    with_rounding_stages,
)
from beamdsp.files.coefficients.reader import inline_file
from beamdsp.files.text import FileWarning, read_text
from beamdsp.gateware.advice import missed_clock
from beamdsp.gateware.core import Core
from beamdsp.gateware.estimates.capacity import oversize
from beamdsp.gateware.hardware import Hardware
from beamdsp.gateware.schedule import Schedule
from beamdsp.gateware.target import require_possible_core, sized_for
from beamdsp.gateware.verilog.file import check_module_name, write_verilog
from beamdsp.manifest import manifest
from beamdsp.models.beam import SIGNALS, suited_keys
from beamdsp.models.beam.base import BeamSignal
from beamdsp.models.chain.advice import show_bound
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import routes
from beamdsp.models.chain.input import Input
from beamdsp.models.errors import InputError, TooNarrow, Unstable, located
from beamdsp.models.fixed.formats import MAX_WIDTH
from beamdsp.models.keys import Frequency, Identifier, Keys
from beamdsp.models.sizing.fitting import SizingRequest
from beamdsp.models.stages.base import Stage
from beamdsp.waiting import patiently

MAX_STAGES = 64
_MOST_TRIES = 16
_MAX_FILE_BYTES = 1 << 26


class _File(Keys):
    name: Identifier
    sample_rate: Frequency
    description: str = ""
    unit: str = ""
    lock_version: int | None = None
    beamdsp_version: str = ""
    input: Any
    stage: Any
    outputs: Any = None
    hardware: Any = None
    stimulus: Any = None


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
        """A flag and the sum of four buttons are not in the design's unit."""
        return "" if field.rpartition(".")[2] in ("flag", "sum") else self.unit

    def core(self) -> Core:
        """A new Amaranth component."""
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
    def verilog(self) -> str:
        """The text of its core, as `generate` writes it."""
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
        """For C and OpenCL: without the latency and the interval, which only a core has."""
        return self._manifest(None)

    def _manifest(self, core: Core | None) -> dict[str, Any]:
        titles = {"name": self.name, "description": self.description, "unit": self.unit}
        return manifest(titles, self.chain, self.hardware, core)

    @property
    def lock(self) -> str:
        """The text of its lock file."""
        return lock_text(self.table, self.chain)

    @cached_property
    def built(self) -> Core:
        """The component that the Verilog, the manifest and the simulations share."""
        with patiently(f"building the core of {self.name}"):
            return self.core()


DesignLike = Design | Mapping[str, Any] | str | os.PathLike[str]


def load(design: DesignLike, *, for_core: bool = False) -> Design:
    """Check a design, choose its structures and widths, and prove its error bound.

    Args:
        design: The path of a design file, the name of a shipped design, or a dict with a file's
            keys, in which NumPy arrays may stand for lists. A `Design` is returned as it is.
        for_core: Refuse a design whose core would be too large before sizing it, not afterwards.

    Returns:
        The design, ready for the other calls.

    Examples:
        >>> stage = {"kind": "fir", "taps": [0.25, 0.5, 0.25]}
        >>> keys = {"name": "smooth", "sample_rate": "1 MHz", "input": {"format": "Q1.15"}}
        >>> beamdsp.load(keys | {"stage": [stage]}).manifest["error_bound_lsb"]
        {'x': 0.5}
    """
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
    table = plain(contents)
    if isinstance(version := table.get("lock_version"), int) and version > LOCK_VERSION:
        raise InputError(f"lock_version {version} comes from a later beamdsp; upgrade to open it")
    top = validated(_File, table)
    with located("name"):
        check_module_name(top.name)
    with located("[input]"):
        input = validated(Input, top.input)
    with located("[hardware]"):
        hardware = validated(Hardware, {} if top.hardware is None else top.hardware)

    tables, table["outputs"] = with_rounding_stages(_named(top.stage), top.outputs)
    table["stage"], reads = tables, reads_of(tables)
    outputs = outputs_of(table["outputs"], reads)
    if top.outputs is None:
        del table["outputs"]
    stages: list[Stage] = []
    for keys in tables:
        with located(f"stage {keys['name']!r}"):
            kind = stage_class(keys)
            inline_file(keys, folder)
            stage = stage_from(kind, keys).reading(*reads[keys["name"]])
            stages.append(stage.after(routes([*stages, stage], [stage.name])[0][:-1]))
    pins = read_pins(top.input, tables, top.sample_rate)

    with located("[stimulus]"):
        stimulus = _stimulus(
            {} if top.stimulus is None else top.stimulus, input, top.sample_rate, stages
        )

    request = SizingRequest(input, top.sample_rate, tuple(stages), outputs, pins)
    if for_core:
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
    if top.outputs is not None or any("from" in keys for keys in tables):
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


def stage_from(kind: type[Stage], keys: Mapping[str, Any]) -> Stage:
    return validated(kind, {key: x for key, x in keys.items() if key not in ("pinned", "from")})


def _width_that_works(
    error: TooNarrow, stages: list[Stage], sized: Callable[[list[Stage]], Chain]
) -> str:
    """Advice, with a width that the whole design has been tried with."""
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


def _named(stages: object) -> list[dict[str, Any]]:
    """The stage tables, each with its own name: by default its kind, numbered if that is taken."""
    if not (isinstance(stages, tuple) and stages and all(isinstance(s, dict) for s in stages)):
        raise InputError("write each stage as a [[stage]] table, with two pairs of brackets")
    if len(stages) > MAX_STAGES:
        raise InputError(f"there are {len(stages)} stages, and there can be {MAX_STAGES}")
    taken = [keys["name"] for keys in stages if "name" in keys]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"two stages are named {twice[0]!r}; give each its own name")
    for position, keys in enumerate(stages, 1):
        kind = str(keys.get("kind", position))
        names = (kind, *(f"{kind}_{n}" for n in range(2, MAX_STAGES + 2)))
        taken.append(keys.setdefault("name", next(name for name in names if name not in taken)))
    return list(stages)


def _stimulus(keys: object, input: Input, rate: Fraction, stages: list[Stage]) -> BeamSignal:
    if not isinstance(keys, dict):
        raise InputError("it must be a table")
    suited = suited_keys(input, rate, stages)
    if keys.get("signal", suited["signal"]) == suited["signal"]:
        keys = suited | keys
    return validated(chosen("signal", keys, SIGNALS), keys)
