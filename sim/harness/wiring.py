"""Wires a core's outputs and its bus to `harness.v`."""

from amaranth.lib.wiring import Out

from beamdsp.gateware.core import Core
from beamdsp.gateware.interface.control import PREFIXES
from beamdsp.gateware.interface.slots import port_prefix
from beamdsp.sim.subject import Subject


def harness_ports(subject: Subject) -> str:
    core, places = subject.core, subject.result_places
    lines, links = [], {}
    for k, stream in enumerate(subject.outputs):
        prefix = port_prefix(stream)
        links[f"{prefix}_tdata"] = f"results[{places[k + 1] - 1}:{places[k]}]"
        links[f"{prefix}_tvalid"] = f"valid[{k}]"
        if core and core.hardware.backpressure:
            links[f"{prefix}_tready"] = f"ready[{k}]"
        if subject.output_timings[stream].beats > 1:
            links[f"{prefix}_tlast"] = f"results[{16 + k}]"
    if subject.has_marks:
        lines.append("assign results[15:0] = valid & ready;")
    if subject.beats > 1:
        links |= {"s_axis_tlast": "s_axis_tlast", "tlast_error": "misframed"}
    else:
        lines.append("assign misframed = 0;")
    if core and core.bus_kind:
        _add_bus(core, lines, links)
    ports = " ".join(f".{port}({signal})," for port, signal in links.items())
    return "\n".join([*lines, f"`define PORTS {ports}", ""])


def _add_bus(core: Core, lines: list[str], links: dict[str, str]) -> None:
    """The harness's side of the bus, as `bus_driver.py` describes it."""
    assert core.bus_kind
    lines += ["reg bus_clk /* verilator public_flat_rd */ = 1;", "always #5 bus_clk = !bus_clk;"]
    lines.append("wire data_is_unknown;")
    data, valid = ("dat_r", "ack") if core.bus_kind == "wishbone" else ("rdata", "rvalid")
    for name, member in core.control.signature.members.items():
        width = len(getattr(core.control, name))
        bits, signal = f"[{width - 1}:0] " if width > 1 else "", f"bus_{name}"
        lines.append(f"reg {bits}{signal} /* verilator public_flat_rw */ = 0;")
        if member.flow == Out:
            seen = f"data_is_unknown ? 0 : now_{name}" if name == data else f"now_{name}"
            lines += [f"wire {bits}now_{name};", f"always @(posedge clk) {signal} <= {seen};"]
            signal = f"now_{name}"
        links[f"{PREFIXES[core.bus_kind]}_{name}"] = signal
    # The drivers cannot take X or Z bits, so those are counted here.
    lines += [
        f"assign data_is_unknown = ^now_{data} === 1'bx;",
        "reg [31:0] unknown_reads /* verilator public_flat_rd */ = 0;",
        f"always @(posedge clk) if (now_{valid} && data_is_unknown)",
        "    unknown_reads <= unknown_reads + 1;",
    ]
