"""A wrapper gives the modules of one stage the ports of a core, so that a bench can drive them."""

from collections.abc import Iterator, Sequence

from beamdsp.gateware.interface.slots import Slot, total_width
from beamdsp.gateware.netlist.lower import ports_of
from beamdsp.gateware.stage import Copy, StageUnit
from beamdsp.gateware.verilog.printer import PrintedInstance
from beamdsp.models.chain.registers import RegisterMap
from beamdsp.sim.subject import Subject


def wrapper_of(subject: Subject, copies: Sequence[PrintedInstance], places: dict[int, Slot]) -> str:
    """Write the module of `subject`. `places` has the slot of each data port, by its `id`."""
    lines = [_head(subject, len(copies))]
    for number, copy in enumerate(copies):
        lines += _instance(subject, number, copy, places)
    if subject.output_timings[""].beats > 1:
        lines += _tlast(subject, copies[0].unit)
    return "\n".join([*lines, "endmodule\n"])


def _head(subject: Subject, copies: int) -> str:
    in_bits, out_bits = total_width(subject.input_slots), total_width(subject.outputs[""])
    ports = framing = ""
    if subject.beats > 1:
        ports = "  input  wire s_axis_tlast,\n  output wire tlast_error,\n"
        ports += "  output wire m_axis_tlast,\n" * (subject.output_timings[""].beats > 1)
        framing = f"""
  assign tlast_error = 0;
  reg last = 0;
  always @(posedge clk) last <= s_axis_tlast;
  // After a reset, a sweep brings the settings of each beat.
  reg [31:0] row = 0;
  wire sweep = row < {subject.beats};
  always @(posedge clk) row <= rst ? 0 : row + sweep;"""
    return f"""\
`timescale 1ns / 1ps
module {subject.module} (
  input  wire clk, rst, s_axis_tvalid,
  input  wire [{in_bits - 1}:0] s_axis_tdata,
{ports}  output wire s_axis_tready, m_axis_tvalid,
  output wire [{out_bits - 1}:0] m_axis_tdata
);
  reg [31:0] pause = 0;
  reg taken = 0;
  reg [{in_bits - 1}:0] beat = 0;
  wire [{copies - 1}:0] valids;
  assign s_axis_tready = pause == 0;
  assign m_axis_tvalid = &valids;
  always @(posedge clk) begin
    taken <= !rst && s_axis_tvalid && s_axis_tready;
    if (s_axis_tvalid && s_axis_tready) beat <= s_axis_tdata;
    if (rst) pause <= 0;
    else if (pause != 0) pause <= pause - 1;
    else if (s_axis_tvalid) pause <= {subject.interval - 1};
  end{framing}"""


def _instance(
    subject: Subject, number: int, copy: PrintedInstance, places: dict[int, Slot]
) -> Iterator[str]:
    unit, links = copy.unit, [f".{port}({port})" for port in ("clk", "rst") if port in copy.ports]
    given = {"in_valid": "taken", "in_last": "last", "in_sweep": "sweep"}
    for name in unit.builder.settings.tables if isinstance(unit, StageUnit) else ():
        yield from _swept(subject, name, f"copy{number}_{name}")
        given[f"set_{name}"] = f"copy{number}_{name}[row]"
    for port, is_input in ports_of(unit):
        slot, wire = places.get(id(port)), f"copy{number}_{port.name}"
        if is_input:
            idle = given.get(port.name, f"{len(port)}'d0")
            wire = f"beat[{slot.lsb} +: {len(port)}]" if slot else idle
        elif slot or port is unit.out_valid:
            target = f"m_axis_tdata[{slot.lsb} +: {slot.padded_width}]" if slot else None
            kind = f"{'signed ' if port.shape().signed else ''}[{len(port) - 1}:0]"
            yield f"  wire {kind} {wire};"
            late = subject.latency - 1 - unit.latency
            yield from _delayed(wire, kind, late, target or f"valids[{number}]")
        elif port is unit.own_last:
            yield f"  wire {wire};"
        else:
            wire = ""
        links.append(f".{port.name}({wire})")
    yield f"  {copy.module} copy{number} ({', '.join(links)});"


def _swept(subject: Subject, name: str, array: str) -> Iterator[str]:
    """Write the values after reset of the setting `name`, and of its like in the later beats."""
    for table in RegisterMap(subject.chain).tables.values():
        settings = [register.setting for channel in table for register in channel]
        each = len(settings) // subject.beats
        for place in (k for k in range(each) if settings[k].name == name):
            width = settings[place].format.width
            yield f"  reg [{width - 1}:0] {array} [0:{subject.beats}];"
            for row, setting in enumerate(settings[place::each]):
                yield f"  initial {array}[{row}] = {width}'d{setting.reset % (1 << width)};"


def _tlast(subject: Subject, first: StageUnit | Copy) -> Iterator[str]:
    if first.own_last is None:
        return _delayed("last", "", subject.latency - 1, "m_axis_tlast")
    return _delayed("copy0_out_last", "", subject.latency - 1 - first.latency, "m_axis_tlast")


def _delayed(wire: str, kind: str, clocks: int, target: str) -> Iterator[str]:
    """Give `wire` to `target` so many clocks later."""
    latest = wire
    for clock in range(1, clocks + 1):
        yield f"  reg {kind} {wire}_d{clock} = 0;"
        yield f"  always @(posedge clk) {wire}_d{clock} <= rst ? 0 : {latest};"
        latest = f"{wire}_d{clock}"
    yield f"  assign {target} = {latest};"
