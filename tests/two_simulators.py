# amaranth: UnusedElaboratable=no
"""Runs a component in Amaranth's simulator and its Verilog in Icarus, with two unrelated clocks."""

import random
import re
import subprocess

from amaranth.hdl import (
    ClockDomain,
    Fragment,
    Module,
)
from amaranth.sim import Simulator
from helpers import slang_errors
from random_logic import DOMAINS

from beamdsp.gateware.netlist.lower import ports_of
from beamdsp.gateware.verilog.lowered import netlist_of
from beamdsp.gateware.verilog.printer import convert
from beamdsp.sim.harness.simulators import ICARUS, VVP

CLOCKS, RESETS = ("clk", "bus_clk"), ("rst", "bus_rst")


def random_steps(inputs, seed, count):
    """Each step gives new inputs and resets, and then one period of one of the two clocks."""
    r, steps = random.Random(seed), []
    for _ in range(count):
        values = {
            x.name: r.choice([0, -1, *[r.getrandbits(len(x))] * 6]) % (1 << len(x)) for x in inputs
        }
        steps.append((values | {name: int(r.random() < 0.03) for name in RESETS}, r.choice(CLOCKS)))
    return steps


def as_in_hardware(fragment):
    """Amaranth's simulator resets the data of a read port, and Amaranth's own Verilog does not."""
    for port in getattr(fragment, "_read_ports", ()):
        port._data._reset_less = True
    for part, _, _ in fragment.subfragments:
        as_in_hardware(part)
    return fragment


def in_amaranth(component, inputs, steps):
    m, seen = Module(), []
    m.domains += (domains := [ClockDomain(name) for name in DOMAINS])
    m.submodules.dut = component
    signals = {x.name: x for x in (*inputs, *(x for d in domains for x in (d.clk, d.rst)))}

    async def bench(sim):
        for values, clock in steps:
            for name, value in values.items():
                sim.set(signals[name], value)
            for level in (1, 0):
                seen.append(sim.get(component.y))
                sim.set(signals[clock], level)

    simulator = Simulator(as_in_hardware(Fragment.get(m, None)))
    simulator.add_testbench(bench)
    simulator.run()
    return [f"{value:0{len(component.y)}b}" for value in seen]


def with_cleared_memories(verilog):
    """Amaranth's simulator starts RAMs and read ports at 0, where the Verilog promises nothing."""

    def cleared(found):
        words = (f"{found[1]}[{k}] = 0;" for k in range(int(found[2]) + 1))
        return f"{found[0]} initial begin {' '.join(words)} end"

    verilog = re.sub(r"(\w+) \[0:(\d+)\];", cleared, verilog)
    return re.sub(r"(\breg .* \w+__data(_\d+)?)\b(?! \[)", r"\1 = 0", verilog)


def in_icarus(component, inputs, steps, folder):
    verilog = convert(component, "dut")
    assert slang_errors(verilog) == []
    links = ", ".join(f".{p.net.name}({p.net.name})" for p in netlist_of(component).ports)
    lines = ["module bench;", f"reg {', '.join(f'{name} = 0' for name in CLOCKS + RESETS)};"]
    lines += [f"reg [{len(x) - 1}:0] {x.name} = 0;" for x in inputs]
    lines += [f"wire [{len(component.y) - 1}:0] y;", f"dut dut ({links});", "initial begin #1;"]
    for values, clock in steps:
        lines += [f"{name} = 'h{value:x};" for name, value in values.items()]
        lines += [f'#1 $display("%b", y); {clock} = {level};' for level in (1, 0)] + ["#1;"]
    (folder / "dut.v").write_text(verilog)
    (folder / "all.v").write_text(
        "\n".join([with_cleared_memories(verilog), *lines, "end endmodule"])
    )
    subprocess.run([ICARUS.path, "-g2005", "all.v"], cwd=folder, check=True)
    return subprocess.check_output([VVP.path, "a.out"], cwd=folder, text=True, timeout=60).split()


def assert_simulates_alike(component, folder, seed=0, count=60):
    inputs = [port for port, is_input in ports_of(component) if is_input]
    steps = random_steps(inputs, seed, count)
    expected = in_amaranth(component, inputs, steps)
    assert len(set(expected)) > 1
    assert in_icarus(component, inputs, steps, folder) == expected
