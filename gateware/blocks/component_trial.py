"""A short simulation holds a user's component to its ports, its latency and its loop."""

import itertools
from functools import lru_cache
from typing import Any

from amaranth.hdl import ClockDomain, Module, Shape, Value
from amaranth.lib import wiring
from amaranth.sim import Simulator

from beamdsp.gateware.netlist.lower import elaborated, lower
from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.formats import Format
from beamdsp.models.plugins.plugin import Call, Plugin, Row, described, probe

# A result that is later than stated is waited for this long, so that its true latency can be told.
_PATIENCE = 64


def made(plugin: Plugin, call: Call, formats: tuple[Format, ...]) -> tuple[Any, Any]:
    """Give a new component whose ports are right, and what it elaborates to."""
    taken, given = plugin.port_names(call)
    wanted = {"in_valid": wiring.In(Shape(1)), "out_valid": wiring.Out(Shape(1))}
    for name, format in zip(
        taken + given, [*formats, *plugin.result_formats(formats)], strict=True
    ):
        flow = wiring.In if name in taken else wiring.Out
        wanted[name] = flow(Shape(format.width, format.signed))
    with plugin.running("component"):
        part = plugin.own.component(*map(described, formats))
        if not isinstance(part, wiring.Component):
            raise InputError(f"it must give a wiring.Component, and gives {part!r}")
        fragment, members = elaborated(part), part.signature.members
        for name in [*wanted, *members]:
            if name not in wanted or name not in members or _plain(members[name]) != wanted[name]:
                found = f"is {members[name]!r}" if name in members else "is missing"
                ports = ", ".join(f"{port}: {member!r}" for port, member in wanted.items())
                raise InputError(f"its port {name} {found}; it needs exactly {ports}")
    return part, fragment


def _plain(member: Any) -> Any:
    """Give a port with the shape that its width or its range stands for."""
    is_word = member.is_port and not member.dimensions
    return member.flow(Shape.cast(member.shape)) if is_word else member


@lru_cache(maxsize=256)
def try_out(plugin: Plugin, call: Call, formats: tuple[Format, ...]) -> None:
    """Refuse a component that has no Verilog, or that a few hundred samples show to be wrong."""
    latency, (part, fragment) = plugin.number("latency"), made(plugin, call, formats)
    rows = probe([(format.min_code, format.max_code) for format in formats])
    # The first sample stands alone. Later ones come at once, or after a gap.
    gaps = [1, latency + _PATIENCE, *(1 + 3 * (n % 7 > 4) for n in range(len(rows) - 2))]
    due = dict(zip(itertools.accumulate(gaps), rows, strict=True))
    with plugin.running("component"):
        netlist = lower(plugin.own.component(*map(described, formats)))
        if {port.net.name for port in netlist.ports if port.net.is_clocking} - {"clk", "rst"}:
            raise InputError("it may use no clock domain but sync")
        seen = _simulated(part, fragment, plugin.port_names(call), due, latency + _PATIENCE)
    first = min(seen, default=0) - 1
    if first != latency:
        found = f"comes {counted(first, 'clock')} after" if first >= 0 else "does not follow"
        raise InputError(
            f"its latency is {latency}, but its component's out_valid {found} in_valid"
        )
    if seen.keys() != {clock + latency for clock in due}:
        raise InputError(
            f"its component's out_valid must be in_valid, {counted(latency, 'clock')} later, also "
            "when samples come in every clock"
        )
    expected = plugin.start_loop(formats)(rows)
    for n, (actual, wanted) in enumerate(zip(seen.values(), expected, strict=True)):
        if actual != wanted:
            raise InputError(
                f"its component gives {actual} and its loop gives {wanted} at sample {n} of a "
                f"trial, after the inputs {', '.join(map(str, rows[max(n - 3, 0) : n + 1]))}; the "
                "component must also ignore its inputs while in_valid is low"
            )


def _simulated(
    part: Any, fragment: Any, names: tuple[list[str], list[str]], due: dict[int, Row], wait: int
) -> dict[int, Row]:
    """Give the results by their clocks. Between the samples that are `due`, the inputs change."""
    taken, given = ([Value.cast(getattr(part, name)) for name in each] for each in names)
    seen, rows, m = dict[int, Row](), [*due.values()], Module()
    m.domains.sync, m.submodules.part = ClockDomain("sync"), fragment

    async def bench(context: Any) -> None:
        for clock in range(max(due) + wait):
            context.set(part.in_valid, clock in due)
            for port, code in zip(taken, due.get(clock, rows[clock % len(rows)]), strict=True):
                context.set(port, code)
            if context.get(part.out_valid):
                seen[clock] = [*map(context.get, given)]
            await context.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return seen
