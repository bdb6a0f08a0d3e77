"""Joins streams: their channels side by side, and their k-th samples together."""

from collections.abc import Sequence
from dataclasses import dataclass

from beamdsp.models.chain.joins import backlogs, in_step, join_shift
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.ports.c.code import Buffer, Code, at, times
from beamdsp.ports.c.values import Value


@dataclass(frozen=True)
class Flow:
    """A signal in a program."""

    buffers: dict[str, Buffer]
    channels: int
    count: str
    """The variable of `process` that counts its new samples."""

    @property
    def frames(self) -> int:
        """The most new samples."""
        return next(iter(self.buffers.values())).capacity // self.channels


def joined_flow(sized: SizedStage, flows: Sequence[Flow]) -> Flow:
    whole, frames = sized.source, max(flow.frames for flow in flows)
    buffers = {
        field: Buffer(f"{sized.name}_joined_{field}", word.low, word.high, frames * whole.channels)
        for field, word in whole.fields.items()
    }
    return Flow(
        buffers, whole.channels, flows[0].count if in_step(sized.parts) else f"joined_{sized.name}"
    )


def write_join(f: Code, sized: SizedStage, flows: Sequence[Flow], result: Flow) -> None:
    """Lines of `process`. A stream that is ahead waits in a line of its own."""
    f.line(f"/* The streams that {sized.name} joins */")
    words = [{field: f.new_words(b) for field, b in flow.buffers.items()} for flow in flows]
    counts = []
    if not in_step(sized.parts):
        for k, (flow, backlog) in enumerate(zip(flows, backlogs(sized.parts), strict=True)):
            counts.append(_queue(f, f"{sized.name}{k}", flow, backlog, words[k]))
        f.line(f"int {result.count} = {counts[0]};")
        for count in counts[1:]:
            f.line(f"if ({count} < {result.count}) {result.count} = {count};")
    first = 0
    for flow, part, given in zip(flows, sized.parts, words, strict=True):
        with (
            f.block(f"for (int t = 0; t < {result.count}; t++)"),
            f.block(f"for (int c = 0; c < {flow.channels}; c++)"),
        ):
            for field, buffer in result.buffers.items():
                x = at(given[field], f"{times(flow.channels, 't')} + c")
                place = f"{times(result.channels, 't', first)} + c"
                f.assign(at(f.new_words(buffer), place), x << join_shift(part, sized.source, field))
        first += flow.channels
    for flow, count, lines in zip(flows, counts, words, strict=False):
        f.line(f"{count} -= {result.count};")
        with f.block(f"for (int i = 0; i < {times(flow.channels, count.text)}; i++)"):
            for line in lines.values():
                f.assign(at(line, "i"), at(line, f"i + {times(flow.channels, result.count)}"))


def _queue(f: Code, name: str, flow: Flow, backlog: int, words: dict[str, Value]) -> Value:
    """Adds the new samples to a line, which then stands in `words`. Returns its count."""
    count, size = f.member(f"{name}_count", -1, 1 << 30), (backlog + flow.frames) * flow.channels
    with f.block(f"for (int i = 0; i < {times(flow.channels, flow.count)}; i++)"):
        for field, new in words.items():
            words[field] = f.member(f"{name}_{field}", new.low, new.high, size)
            f.assign(at(words[field], f"{times(flow.channels, count.text)} + i"), at(new, "i"))
    f.line(f"{count} += {flow.count};")
    return count
