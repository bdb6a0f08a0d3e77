"""The names of one Verilog module, and their declarations."""

import json
import re
from collections.abc import Container, Mapping
from itertools import count

from beamdsp.gateware.arithmetic.dsp_chains import PRE_ADDER
from beamdsp.gateware.netlist.values import Net
from beamdsp.gateware.verilog.keywords import KEYWORDS
from beamdsp.gateware.verilog.text import declared, literal

FORMAT = "format"
"""A port's attribute of this name becomes the comment beside it."""


def identifier(wanted: str, taken: Container[str] = ()) -> str:
    """Give the legal name that is nearest to `wanted` and not taken."""
    legal = re.sub(r"[^A-Za-z0-9_]", "_", wanted.lstrip("$")) or "unnamed"
    legal = f"_{legal}" if legal[0].isdigit() else legal
    candidates = (f"{legal}_{n}" if n > 1 else legal for n in count(1))
    return next(name for name in candidates if name not in taken and name not in KEYWORDS)


def attributes(given: Mapping[str, object]) -> str:
    """Write the attributes that are meant for other tools, to stand before a declaration."""
    entries = [
        f"{identifier(key)} = {int(value) if isinstance(value, int) else json.dumps(str(value))}"
        for key, value in given.items()
        if key not in (FORMAT, PRE_ADDER)
    ]
    return f"(* {', '.join(entries)} *) " if entries else ""


class Names:
    def __init__(self, top: str) -> None:
        self._clocking = {"clk", "rst"}
        self.taken = {top, "unused", *self._clocking}
        self._nets: dict[Net, str] = {}
        self._states: dict[tuple[Net, int], str] = {}
        self.kinds: dict[Net, str] = {}
        """Each net that the module drives is a `wire` or a `reg`."""
        self.arrays: dict[str, str] = {}
        """Each RAM has its declaration here."""

    def fresh(self, wanted: str) -> str:
        name = identifier(wanted, self.taken)
        self.taken.add(name)
        return name

    def of(self, net: Net, wanted: str | None = None) -> str:
        if net not in self._nets:
            wanted = wanted or net.name
            if net.is_clocking and wanted in self._clocking:
                self._clocking.remove(wanted)
                self._nets[net] = wanted
            else:
                self._nets[net] = self.fresh(wanted)
        return self._nets[net]

    def code(self, net: Net, value: int) -> str:
        """Write a constant for `net`, by its name if it is a state."""
        if value not in net.states:
            return literal(value, net.width)
        if (net, value) not in self._states:
            self._states[net, value] = self.fresh(net.states[value].upper())
        return self._states[net, value]

    def declarations(self, ports: Container[Net]) -> dict[str, str]:
        """Give the line that declares each name, in the order in which they should stand."""
        lines = {}
        for net, value in sorted(self._states, key=lambda state: (state[0].order, state[1])):
            name, bits = self._states[net, value], f"[{net.width - 1}:0]"
            lines[name] = f"  localparam {bits} {name} = {literal(value, net.width)};"
        for net in sorted(self.kinds, key=lambda net: net.order):
            if net not in ports:
                line = declared(f"{self.kinds[net]:4}", net.width, net.signed, self.of(net))
                lines[self.of(net)] = f"  {attributes(net.attributes)}{line};"
        return lines | self.arrays
