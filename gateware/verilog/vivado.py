"""The port attributes from which Vivado infers interfaces, as AMD's UG994 describes them."""

import re
from collections.abc import Sequence

_MEMBER = re.compile(r"(s_axil|s_axis|m_axis(?:_\w+)?)_([a-z]+)")


def _info(kind: str, interface: str, member: str) -> str:
    return f'(* X_INTERFACE_INFO = "xilinx.com:{kind}:1.0 {interface} {member.upper()}" *)'


def _parameter(text: str) -> str:
    return f'(* X_INTERFACE_PARAMETER = "{text}" *)'


def interface_attributes(ports: Sequence[str]) -> dict[str, list[str]]:
    """The lines to write above each port. No frequency is stated: the block design gives it."""
    lines, interfaces = dict[str, list[str]](), list[str]()
    for found in filter(None, map(_MEMBER.fullmatch, ports)):
        port, interface, member = found.group(0, 1, 2)
        is_bus = interface == "s_axil"
        lines[port] = [_info("interface:aximm" if is_bus else "interface:axis", interface, member)]
        if interface not in interfaces:
            interfaces.append(interface)
            lines[port] += [_parameter("PROTOCOL AXI4LITE")] * is_bus
    clocked = f"ASSOCIATED_BUSIF {':'.join(interfaces)}, ASSOCIATED_RESET rst"
    return lines | {
        "clk": [_info("signal:clock", "clk", "clk"), _parameter(clocked)],
        "rst": [_info("signal:reset", "rst", "rst"), _parameter("POLARITY ACTIVE_HIGH")],
    }
