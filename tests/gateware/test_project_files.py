"""What vendors' tools and register-map tools read: attributes, SystemRDL, and a standard bench."""

import re
import subprocess

import pyslang
import pytest
from helpers import make, shipped
from systemrdl import RDLCompiler

import beamdsp
from beamdsp.gateware.verilog.systemrdl import system_rdl
from beamdsp.models.chain.registers import RunningModel
from beamdsp.sim.harness.simulators import ICARUS, VVP

WIDE = {"kind": "fir", "name": "field", "taps": [0.5, -0.25], "coefficient_bits": 40}
LATCHED = {"kind": "threshold", "above": 0.5, "latch": True}


def port_attributes(design):
    """As slang reads them from the first module."""
    compilation = pyslang.ast.Compilation()
    compilation.addSyntaxTree(pyslang.syntax.SyntaxTree.fromText(design.verilog))
    (top,) = compilation.getRoot().topInstances
    return {
        port.name: {a.name: a.value.convertToStr().value for a in compilation.getAttributes(port)}
        for port in top.body.portList
    }


@pytest.mark.parametrize("name", ["fir32", "sps_alps_tunable", "loss_monitor", "bunch_filter"])
def test_every_axi_port_names_its_interface_and_the_clock_names_them_all(name):
    found, interfaces = port_attributes(shipped(name)), set()
    for port in (port for port in found if "_axi" in port):
        kind, interface, member = found[port]["X_INTERFACE_INFO"].split()
        assert port == f"{interface}_{member.lower()}"
        assert kind == f"xilinx.com:interface:{'aximm' if 'axil' in port else 'axis'}:1.0"
        interfaces.add(interface)
    clock = dict(map(str.split, found["clk"]["X_INTERFACE_PARAMETER"].split(",")))
    assert set(clock["ASSOCIATED_BUSIF"].split(":")) == interfaces > {"s_axis"}
    assert found[clock["ASSOCIATED_RESET"]]["X_INTERFACE_PARAMETER"] == "POLARITY ACTIVE_HIGH"


@pytest.mark.parametrize(
    "design",
    [
        lambda: shipped("sps_alps_tunable"),
        lambda: shipped("loss_monitor"),
        lambda: make(WIDE | {"tunable": True}, name="signal"),
        lambda: make(LATCHED),
    ],
)
def test_the_system_rdl_compiles_and_is_the_map_that_the_bus_sees(design, tmp_path):
    design, compiler = design(), RDLCompiler()
    (tmp_path / "map.rdl").write_text(system_rdl(design.built, design.name))
    compiler.compile_file(str(tmp_path / "map.rdl"))
    registers = list(compiler.elaborate().top.registers())
    assert [register.address_offset for register in registers] == [*range(0, 4 * len(registers), 4)]
    device = RunningModel(design.built.registers)
    assert len(registers) == 4 + len(device.at)
    for register in registers:
        for field in register.fields():
            code = device.read(register.address_offset) >> field.lsb
            assert code % 2**field.width == field.get_property("reset")
    for register in registers[4:]:
        (field,), address = register.fields(), register.address_offset
        device.write(address, 1 << field.msb)
        assert device.read(address) >> field.msb & 1
        device.write(address, 2 << field.msb)
        assert device.read(address) == 0
    flags = [field.inst_name for field in registers[2].fields() if field.get_property("woclr")]
    assert flags[: len(device.map.flags)] == [f"overflow_{stage}" for stage in device.map.flags]


def test_only_a_core_with_registers_has_a_system_rdl_file(tmp_path):
    for design, count in ((make(LATCHED), 1), (shipped("tune_notch"), 0)):
        assert sum(path.suffix == ".rdl" for path in beamdsp.generate(design, tmp_path)) == count


def test_outside_icarus_the_bench_fails_by_tasks_of_verilog_2005(tmp_path):
    beamdsp.generate("tune_notch", tmp_path)
    other = shipped("tune_notch").table | {"stage": [{"kind": "fir", "taps": [1, 0.25, 1]}]}
    (tmp_path / "tune_notch.v").write_text(beamdsp.load(other).verilog)
    (tmp_path / "other.v").write_text("`undef __ICARUS__\n")
    files = ["other.v", "tune_notch_tb.v", "tune_notch.v"]
    for flags in (["-E", "-o", "all.v"], ["-g2005"]):
        subprocess.run([ICARUS.path, *flags, *files], cwd=tmp_path, check=True)
    tasks = set(re.findall(r"\$\w+", (tmp_path / "all.v").read_text()))
    assert tasks <= {"$display", "$finish", "$stop", "$signed", "$unsigned"}
    assert subprocess.run([VVP.path, "-N", "a.out"], cwd=tmp_path).returncode == 1
