"""Signs that synthesis has removed part of a core. They need no simulator, and prove no netlist."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from beamdsp.design import Design
from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import Resources
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.interface.slots import port_prefix, wire_order
from beamdsp.models.fixed.integers import Array
from beamdsp.sim.compare import as_tables
from beamdsp.sim.stimulus.stimuli import noise

_LEAST_SHARE = 0.2
_RESULTS = 256
_MOST_INPUT_WORDS = 1 << 22

Net = int | str
"""As Yosys writes it: a number, or the constant "0", "1", "x" or "z"."""


def shortfall(design: Design, used: Resources, in_gates: Callable[[], Resources]) -> Iterator[str]:
    """A sentence, if `used` is far below the estimate.

    The estimate also counts logic that no output needs. So `used` must be as far below what is left
    of the core as plain gates, which is only worked out then.
    """
    expected = estimate(design.core())
    if used.cost < _LEAST_SHARE * expected.cost and used.cost < _LEAST_SHARE * in_gates().cost:
        yield f"it takes {_shown(used)}, far below the estimate of {_shown(expected)}"


def _shown(resources: Resources) -> str:
    return f"{resources.lut} LUT, {resources.ff} FF, {resources.dsp} DSP and {resources.bram} RAM"


def dead_outputs(core: Core, module: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for the outputs that the input changes in the model, but cannot reach here.

    `module` is a flat netlist in Yosys's JSON. A bit that is rightly constant is never named,
    because each one that is named was seen to differ between two runs of the model.
    """
    ports = {name: port["bits"] for name, port in module["ports"].items()}
    feeds = _feeds(module)
    timed, reached = (_reached(feeds, ports[f"s_axis_t{end}"]) for end in ("valid", "data"))
    for stream in core.outlets:
        valid, data = f"{port_prefix(stream)}_tvalid", f"{port_prefix(stream)}_tdata"
        if ports[valid][0] not in timed:
            yield f"{valid} no longer depends on s_axis_tvalid"
        cut_off = {bit for bit, net in enumerate(ports[data]) if net not in reached}
        if cut_off and (dead := sorted(cut_off & _live_bits(core, stream))):
            yield f"{_as_ranges(dead)} of {data} no longer depend on the input, as the model's do"


def _feeds(module: Mapping[str, Any]) -> dict[Net, list[list[Net]]]:
    """For each net, the outputs of each cell that reads it."""
    feeds = defaultdict[Net, list[list[Net]]](list)
    for cell in module["cells"].values():
        inputs, outputs = list[Net](), list[Net]()
        for port, nets in cell["connections"].items():
            (outputs if cell["port_directions"][port] == "output" else inputs).extend(nets)
        for net in inputs:
            feeds[net].append(outputs)
    return feeds


def _reached(feeds: Mapping[Net, list[list[Net]]], start: Sequence[Net]) -> set[Net]:
    reached, waiting = set(start), list(start)
    while waiting:
        for outputs in feeds.get(waiting.pop(), ()):
            fresh = set(outputs) - reached
            reached |= fresh
            waiting += fresh
    return reached


def _live_bits(core: Core, stream: str) -> set[int]:
    """The bits of an output's `tdata` in which the model's results differ for different inputs."""
    first, *others = (_beats(core, stream, record) for record in _records(core, stream))
    live = set()
    for other in others:
        count = min(len(first), len(other))
        differences = np.bitwise_or.reduce(first[:count] ^ other[:count], initial=0)
        for slot, difference in zip(core.outlets[stream].slots, map(int, differences), strict=True):
            live |= {slot.lsb + bit for bit in range(slot.padded_width) if difference >> bit & 1}
    return live


def _records(core: Core, stream: str) -> list[Array]:
    """Two of noise, and both ends of the range, which move the top bits of a narrow filter."""
    chain, random = core.chain, np.random.default_rng(0)
    apart = math.ceil(1 / chain.streams[stream].ratio)
    samples = min(_RESULTS * core.outlets[stream].lanes * apart, _MOST_INPUT_WORDS // chain.columns)
    first, second = noise(chain, samples, random), noise(chain, samples, random)
    lowest, highest = (np.tile(end, (samples, 1)) for end in (first.min(0), first.max(0)))
    return [first, second, lowest, highest]


def _beats(core: Core, stream: str, record: Array) -> Array:
    """The model's results, with a row for each beat and a column for each slot."""
    table, outlet = as_tables(core.chain.model()(record))[stream], core.outlets[stream]
    order = wire_order(core.chain.streams[stream], outlet.timing)
    groups = table[: len(table) - len(table) % outlet.lanes].reshape(-1, len(order))
    return groups[:, order].reshape(-1, len(outlet.slots))


def _as_ranges(bits: Sequence[int]) -> str:
    members = set(bits)
    lows = [bit for bit in bits if bit - 1 not in members]
    highs = [bit for bit in bits if bit + 1 not in members]
    ranges = (f"[{high}:{low}]" for low, high in zip(lows, highs, strict=True))
    return f"bits {', '.join(ranges)}"
