"""The files that bring a core into a firmware project: FuseSoC, VHDL and a clock constraint."""

import json
import re

from beamdsp.gateware.core import Core
from beamdsp.gateware.verilog.keywords import VHDL_KEYWORDS
from beamdsp.gateware.verilog.printer import ports_of


def port_list(core: Core) -> list[tuple[str, int, bool]]:
    """The name and the width of each Verilog port, and whether it is an input."""
    ports = [(signal.name, len(signal), is_input) for signal, is_input in ports_of(core)]
    return [("clk", 1, True), ("rst", 1, True), *ports]


def _vhdl_name(name: str) -> str:
    basic = re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", name) and name.lower() not in VHDL_KEYWORDS
    return name if basic else f"\\{name}\\"


def vhdl_package(core: Core, name: str) -> str:
    ports = ";\n".join(
        f"      {_vhdl_name(port):15}: {'in ' if is_input else 'out'} std_logic"
        + f"_vector({width - 1} downto 0)" * (width > 1)
        for port, width, is_input in port_list(core)
    )
    return f"""\
-- The component that {name}.v implements. That file's header describes the ports.
library ieee;
use ieee.std_logic_1164.all;

package {_vhdl_name(f"{name}_pkg")} is
  component {_vhdl_name(name)} is
    port (
{ports}
    );
  end component;
end package;
"""


def clock_constraint(core: Core, name: str) -> str:
    assert core.chain.source.rate
    clock = core.hardware.needed_clock(core.chain.source.rate)
    return f"""\
# The clock of {name}, for building the core by itself. Vivado reads this as XDC too.
# In a larger design, the core takes the constraint of the clock that drives it.
create_clock -name clk -period {int(10**12 / clock) / 1000:.3f} [get_ports clk]
"""


def fusesoc_core(name: str, description: str) -> str:
    text = json.dumps(re.sub(r"[^ -~]", " ", description))  # JSON text is also YAML text
    return f"""\
CAPI=2:
name: beamdsp:cores:{name}:0
description: {text}

filesets:
  rtl:
    files: [{name}.v]
    file_type: verilogSource-2005
  vhdl:
    files: [{name}_pkg.vhd]
    file_type: vhdlSource
  constraints:
    files: [{name}.sdc]
    file_type: SDC
  bench:
    files: [{name}_tb.v]
    file_type: verilogSource-2005

targets:
  default:
    filesets: [rtl, "vhdl? (vhdl)", "is_toplevel? (constraints)"]
    toplevel: "{name}"
  sim:
    description: The self-checking test bench
    filesets: [rtl, bench]
    toplevel: {name}_tb
    flow: sim
    flow_options:
      tool: icarus
"""
