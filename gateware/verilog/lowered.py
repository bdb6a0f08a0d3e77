"""The one netlist of a core, which its Verilog and its estimates share."""

from amaranth.lib import wiring

from beamdsp.gateware.netlist.lower import lower
from beamdsp.gateware.netlist.modules import Module
from beamdsp.gateware.stage import COPIES_LEFT_EMPTY, Copy


def netlist_of(component: wiring.Component) -> Module:
    """Give the top module of a core or of a part of one. Only the first call lowers it."""
    # The netlist refers to its component, so a cache anywhere else would keep both alive.
    kept = vars(component)
    if "_netlist" not in kept:
        kept["_netlist"] = lower(component, COPIES_LEFT_EMPTY, _original_of)
    return kept["_netlist"]


def _original_of(part: object) -> object:
    return part.original if isinstance(part, Copy) else None
