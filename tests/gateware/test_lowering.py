# amaranth: UnusedElaboratable=no
"""The Verilog of any component does what Amaranth's own simulator says, or is refused."""

import re
from types import SimpleNamespace

import pytest
from amaranth.hdl import (
    Assert,
    Cat,
    ClockDomain,
    Instance,
    IOBufferInstance,
    IOPort,
    Module,
    Print,
    ResetSignal,
    Signal,
)
from amaranth.lib import cdc
from amaranth.lib.memory import Memory
from helpers import ROOT, examples
from ordinary_logic import ORDINARY, Accumulator, Part, own_component, small_core
from random_logic import RandomLogic
from two_simulators import assert_simulates_alike

from beamdsp.gateware.datapath.device import DEVICES, Resources
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.gateware.estimates.paths import longest_paths
from beamdsp.gateware.verilog import lowered
from beamdsp.gateware.verilog.file import stage_instances, write_verilog
from beamdsp.gateware.verilog.lowered import netlist_of
from beamdsp.gateware.verilog.printer import convert
from beamdsp.host.verilator import run_verilator
from beamdsp.models.errors import InputError


def as_core(component):
    """Give `component` all that the estimates ask of a core."""
    component.builder = SimpleNamespace(options=Options(device=DEVICES["ecp5"]))
    return component


@pytest.mark.parametrize(
    "seed", [pytest.param(0, marks=pytest.mark.quick), *range(1, examples(30))]
)
def test_random_components_simulate_alike(seed, tmp_path):
    component = RandomLogic(seed)
    assert_simulates_alike(component, tmp_path, seed)
    assert estimate(as_core(component)).cost > 0
    assert longest_paths(component)[None] >= DEVICES["ecp5"].delays.register


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_components_simulate_alike(name, tmp_path):
    assert_simulates_alike(Part(ORDINARY[name]), tmp_path, count=300)
    assert longest_paths(as_core(Part(ORDINARY[name])))[None] > 0


@pytest.mark.parametrize("name", ["SyncFIFO", "own_component", "checksum"])
def test_ordinary_components_are_lint_clean(name, tmp_path):
    (tmp_path / "dut.v").write_text(convert(Part(ORDINARY[name]), "dut"))
    arguments = ["--lint-only", "-Wall", "-Wno-DECLFILENAME", "--default-language", "1364-2005"]
    assert "%Warning" not in run_verilator([*arguments, "dut.v"], tmp_path)


def test_states_and_parts_have_their_names():
    verilog = convert(Part(own_component), "dut")
    assert "dut__accumulator accumulator (" in verilog
    for text in ("case (fsm_state)", "IDLE: begin", "fsm_state <= BUSY;", "fsm_state == IDLE"):
        assert text in verilog


def test_a_module_has_the_clocks_and_resets_that_it_needs():
    def build(m, a, y):
        m.submodules.crossing = cdc.FFSynchronizer(a[:4], y[:4], o_domain="bus")
        m.d.sync += y[4:8].eq(a)
        m.d.bus += y[8:].eq(a)

    top = netlist_of(Part(build))
    assert [port.net.name for port in top.ports] == ["clk", "rst", "bus_clk", "bus_rst", "a", "y"]
    inner = top.instances[0].module.ports
    assert [port.net.name for port in inner if port.net.is_clocking] == ["bus_clk"]


def test_attributes_reach_the_verilog():
    def build(m, a, y):
        m.submodules.ram = ram = Memory(shape=4, depth=4, init=[], attrs={"ram_style": "block"})
        first = Signal(12, attrs={"ASYNC_REG": "TRUE", "keep": 1})
        m.d.sync += [first.eq(a), ram.write_port().data.eq(first), y.eq(ram.read_port().data)]

    verilog = convert(Part(build), "dut")
    assert re.search(r'\(\* ram_style = "block" \*\) reg .* ram \[0:3\];', verilog)
    assert re.search(r'\(\* ASYNC_REG = "TRUE", keep = 1 \*\) reg .* first;', verilog)


def test_registers_count_if_only_a_port_or_a_state_machine_reads_them():
    def build(m, a, y):
        m.d.sync += y.eq(a)

    assert estimate(as_core(Part(build))) == Resources(ff=16)
    assert estimate(as_core(Accumulator())).ff == 12 + 1


def filled_ram(m, a, y):
    m.submodules.table = ram = Memory(shape=2, depth=4, init=[1])
    ram.write_port()


def two_drivers(m, a, y):
    m.submodules.other = other = Module()
    m.d.comb += y[:3].eq(a)
    other.d.sync += y[2:].eq(a)


def two_clocks_of_one_name(m, a, y):
    for bit in y[:2]:
        m.submodules += (part := Module())
        part.domains.fast = ClockDomain(local=True)
        part.d.fast += bit.eq(a)


def endless_chain(m, a, y):
    total = a
    for _ in range(600):
        total = total ^ a
    m.d.comb += y.eq(total)


def with_statement(statement):
    def build(m, a, y):
        m.d.comb += statement(a, y)

    return build


def with_part(part):
    def build(m, a, y):
        m.submodules.cell = part(a, y)

    return build


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (with_part(lambda a, y: Instance("BUF", i_I=a, o_O=y)), "Instance of 'BUF' named 'cell'"),
        (
            with_part(lambda a, y: IOBufferInstance(IOPort(12, name="pad"), o=a)),
            "IOBufferInstance named",
        ),
        (with_statement(lambda a, y: Print(a)), r"the Print at .*test_lowering.py:\d+"),
        (with_statement(lambda a, y: Assert(a)), "the Assert at"),
        (with_statement(lambda a, y: a.eq(y)), "the input 'a', which is driven from inside"),
        (with_statement(lambda a, y: ResetSignal().eq(a)), "the input 'rst', which is driven"),
        (with_statement(lambda a, y: y.eq(a << Cat(a, a))), "a shift by a number of 24 bits"),
        (with_statement(lambda a, y: y.eq(y + a)), "the loop without a register near 'y'"),
        (filled_ram, "the RAM 'table', which has initial contents"),
        (two_drivers, "'y', which has two drivers"),
        (two_clocks_of_one_name, "two clock domains with the port 'fast_clk'"),
        (endless_chain, "a chain of hundreds of operations"),
    ],
)
def test_what_has_no_verilog_is_refused(build, words):
    with pytest.raises(InputError, match=words):
        convert(Part(build), "dut")


def test_a_core_is_lowered_once(monkeypatch):
    core, calls, lower = small_core(), [], lowered.lower
    monkeypatch.setattr(lowered, "lower", lambda *given: calls.append(given[0]) or lower(*given))
    estimate(core), longest_paths(core), write_verilog(core, "dut")
    assert calls == [core]


def test_each_unit_of_a_stage_is_found_in_the_verilog():
    core = small_core()
    verilog, found = write_verilog(core, "dut"), stage_instances(core, "dut")
    assert [[each.unit for each in own] for own in found.values()] == [
        *core.placement.units.values()
    ]
    assert len({each.label for own in found.values() for each in own}) == 4
    for stage, instances in found.items():
        for each in instances:
            assert each.module == f"dut__{stage}"
            assert f"  {each.module} {each.label} (\n" in verilog
            header = re.search(rf"(?s)module {each.module} \(\n(.*?)\n\);", verilog)[1]
            assert each.ports == tuple(re.findall(r"(?m)(\w+),?(?: +//.*)?$", header))


def test_statements_are_counted_in_each_instance():
    def build(m, a, y):
        m.submodules += [Accumulator(), Accumulator()]

    # It has two wires, two assignments to each of two registers, and their two resets.
    assert netlist_of(Accumulator()).statement_count() == 8
    assert netlist_of(Part(build)).statement_count() == 2 * 8 + 1


@pytest.mark.quick
def test_only_the_netlist_knows_what_is_private_to_amaranth():
    private = re.compile(
        r"amaranth\S*\._\w|from amaranth.* import .*\b_|\b(Fragment|MemoryInstance)\b"
        r"|(?<!self)\._(lhs_signals|rhs_signals|data|addr|en|domain|attrs|(read|write)_ports)\b"
    )
    folders = ("flow", "gateware", "host", "models", "ports", "sim")
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    knowing = {path.parent for path in sources if private.search(path.read_text())}
    assert knowing == {ROOT / "gateware/netlist"}
