"""These loops turn markers into the triggers of a pattern of windows."""

from amaranth.hdl import Value

from beamdsp.models.blocks.window import Window, WindowBlock
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function


def pattern_triggers(f: Function, block: WindowBlock, span: Value) -> Value:
    """Fill in, for each sample, whether it triggers a window. A window now has this `span`."""
    window, hits = block.window, f.member("hits", 0, 1, f.frames)
    offset = f.coefficient(block.offset) + window.overlap
    dead = f.constant(int(window.count * window.period)) if window.count else offset + span
    deaf = f.member("deaf", -1, 1 << 62)
    with f.block("for (int t = 0; t < n; t++)"):
        f.line(f"int hit = {at(f.marker, 't')} && !{deaf};")
        f.line(f"if (hit) {deaf} = {dead.text};")
        f.line(f"if ({deaf}) {deaf}--;")
        if offset.high:
            _postpone(f, offset, offset.high // dead.low + 1 if window.count else 1)
        if window.count > 1:
            _repeat(f, window)
        f.line(f"{hits}[t] = (int8_t)hit;")
    return hits


def _postpone(f: Function, offset: Value, most: int) -> None:
    """Move `hit` on by `offset` samples. At most so many are on their way."""
    due, now = f.member("due", -1, 1 << 62, most), f.member("now", -1, 1 << 62)
    first, waiting = f.member("first", -1, 1 << 30), f.member("waiting", -1, 1 << 30)
    f.line(f"if (hit) {due}[({first} + {waiting}++) % {most}] = {now} + {offset};")
    f.line(f"hit = {waiting} && {due}[{first}] == {now};")
    f.line(f"if (hit) {first} = ({first} + 1) % {most}, {waiting}--;")
    f.line(f"{now}++;")


def _repeat(f: Function, window: Window) -> None:
    """Let `hit` come `count` times. The place counts in parts of a sample."""
    step, scale = window.period.as_integer_ratio()
    left, place = f.member("windows_left", -1, 1 << 30), f.member("place", -1, 1 << 62)
    f.line(f"if (hit) {left} = {window.count}, {place} = 0;")
    f.line(f"hit = {left} && {place} < {scale};")
    f.line(f"if (hit) {left}--, {place} += {step};")
    f.line(f"if ({left}) {place} -= {scale};")
