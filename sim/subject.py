"""What a bench drives: a module with a core's stream ports, and the model that it must match."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamdsp.gateware.core import Core
from beamdsp.gateware.interface.slots import Slot
from beamdsp.models.chain.chain import Chain
from beamdsp.models.fixed.integers import Array


def module_text(verilog: str, module: str) -> str:
    found = re.search(rf"(?ms)^module\s+{module}\b.*?^endmodule", verilog)
    return found[0] if found else ""


def statements_in(verilog: str, module: str) -> int:
    """Those of a generated module, and of each instance inside it."""
    text = module_text(verilog, module)
    instances = Counter(re.findall(r"(?m)^  (\w+__\w+) \w+ \(", text))
    inner = sum(count * statements_in(verilog, part) for part, count in instances.items())
    return text.count("<=") + text.count("assign ") + inner


@dataclass(frozen=True)
class Subject:
    """A whole core, or one of its stages inside a wrapper."""

    module: str
    chain: Chain
    input_slots: list[Slot]
    output_slots: list[Slot]
    latency: int
    interval: int
    """The clocks that it takes for each input beat."""
    drive: Chain
    """What its stimuli are made from. For a stage, this has the input range that is safe."""
    core: Core | None = None
    wrapper: str = ""
    """The Verilog of `module`, where the core's own file lacks it."""
    statements: int = 1
    """How many the simulator runs in each clock, roughly."""
    slot_ranges: tuple[range, ...] = ()
    """The codes that each input slot can carry, where the lanes differ."""

    @classmethod
    def whole(cls, core: Core, name: str, verilog: str) -> Self:
        slots = core.input_slots, core.output_slots
        subject = cls(name, core.chain, *slots, core.latency, core.interval, core.chain, core)
        return replace(subject, statements=statements_in(verilog, name))

    @property
    def input_lanes(self) -> int:
        return self.input_slots[-1].lane + 1

    @property
    def output_lanes(self) -> int:
        return self.output_slots[-1].lane + 1

    @property
    def queue_depth(self) -> int:
        return self.core.queue_depth if self.core else 0

    def fitted(self, codes: Array) -> Array:
        """`codes` as a whole number of beats that the ports can carry."""
        if missing := -len(codes) % self.input_lanes:
            codes = np.concatenate([codes, np.repeat(codes[-1:], missing, axis=0)])
        if not self.slot_ranges:
            return codes
        dtype = self.chain.input.raw_dtype
        lows = np.array([codes.start for codes in self.slot_ranges], dtype)
        highs = np.array([codes.stop - 1 for codes in self.slot_ranges], dtype)
        return np.clip(codes.reshape(-1, len(lows)), lows, highs).reshape(codes.shape)
