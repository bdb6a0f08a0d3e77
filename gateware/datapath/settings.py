"""The run-time settings of one stage.

    written by the bus ─► (commit) ─► in force, with a copy for each clock that uses it

The commit travels beside the samples, so every use changes on the same sample boundary.
"""

from dataclasses import dataclass, field

from amaranth.hdl import Shape, Signal, Value

from beamdsp.gateware.datapath.module import ModuleBuilder
from beamdsp.gateware.datapath.node import Node
from beamdsp.models.fixed.settings import Setting


@dataclass
class Settings:
    orders: dict[str, Node] = field(default_factory=dict)
    """The `commit` and the `clear` are each high in the clock after which they have acted."""
    written: dict[str, Signal] = field(default_factory=dict)
    sweep: Node | None = None
    tables: dict[str, Node] = field(default_factory=dict)
    """While `sweep` is high, these carry a setting of each interleaved beat in turn."""
    are_beats_late: bool = False
    """Beats with the old settings may still come while a sweep brings the new ones."""
    overflows: list[Value] = field(default_factory=list)
    _in_force: dict[tuple[str, int], Signal] = field(default_factory=dict)

    @property
    def commit(self) -> Node | None:
        return self.orders.get("commit")

    @property
    def clear(self) -> Node | None:
        return self.orders.get("clear")

    def in_force(
        self, builder: ModuleBuilder, setting: Setting, time: int, commit: Value
    ) -> Signal:
        """`commit` is as it stands in clock `time`."""
        name, shape = setting.name, Shape(setting.format.width, setting.format.signed)
        if (name, time) not in self._in_force:
            written = self.written.setdefault(name, Signal(shape, name=name))
            held = builder.placed(Signal(shape, name=f"{name}_now", init=setting.reset))
            with builder.m.If(commit):
                builder.m.d.sync += held.eq(written)
            self._in_force[name, time] = held
        return self._in_force[name, time]
