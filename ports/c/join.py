"""Joins streams: their channels or their fields side by side, and their k-th samples together."""

from collections.abc import Sequence
from itertools import pairwise

from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.joins import Link, backlogs, in_step
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.ports.c.code import Buffer, Code, at, times
from beamdsp.ports.c.function import Flow
from beamdsp.ports.c.values import Value


def joined_flow(sized: SizedStage, flows: Sequence[Flow]) -> Flow:
    """Give the flow that a stage reads. A stream that need neither wait nor move is not copied."""
    frames, is_in_step = max(flow.frames for flow in flows), in_step(sized.parts)
    buffers: dict[str, dict[str, Buffer]] = {}
    for input, whole in sized.inputs.items():
        buffers[input] = {
            field: Buffer(f"{sized.label}_joined_{field}", w.low, w.high, frames * whole.channels)
            for field, w in whole.fields.items()
        }
        own = [pair for pair in zip(sized.links, flows, strict=True) if pair[0].input == input]
        for link, flow in own:
            if is_in_step and not link.channels and (len(own) == 1 or link.adds_fields):
                buffers[input] |= _taken(link, flow)
    count = flows[0].count if is_in_step else f"joined_{sized.label}"
    return Flow(buffers["x"], sized.source.channels, count, buffers.get(MARKER, {}).get(MARKER))


def _taken(link: Link, flow: Flow) -> dict[str, Buffer]:
    return {own: flow.buffers[given] for own, given in link.fields.items()}


def write_join(f: Code, sized: SizedStage, flows: Sequence[Flow], result: Flow) -> None:
    """Lines of `process`. A stream that is ahead waits in a line of its own."""
    taken = [*map(_taken, sized.links, flows, strict=True)]
    words = [{field: f.new_words(b) for field, b in buffers.items()} for buffers in taken]
    counts = []
    if not in_step(sized.parts):
        f.line(f"/* The streams that {sized.name} joins wait for each other */")
        for k, (flow, backlog) in enumerate(zip(flows, backlogs(sized.parts), strict=True)):
            counts.append(_queue(f, f"{sized.label}{k}", flow, backlog, words[k]))
        f.line(f"int {result.count} = {counts[0]};")
        for count in counts[1:]:
            f.line(f"if ({count} < {result.count}) {result.count} = {count};")
    elif others := dict.fromkeys(
        flow.count for flow in flows if flow.count not in (result.count, "n")
    ):
        f.line(" ".join(f"(void){count};" for count in others) + " /* in step, and so equal */")
    first = 0
    for link, flow, given, own in zip(sized.links, flows, words, taken, strict=True):
        whole, buffers = sized.inputs[link.input], result.buffers
        if link.input == MARKER and result.markers:
            first, buffers = 0, {MARKER: result.markers}
        if all(buffers[field] is buffer for field, buffer in own.items()):
            continue
        f.line(f"/* {link.title} goes to {sized.name} */")
        with (
            f.block(f"for (int t = 0; t < {result.count}; t++)"),
            f.block(f"for (int c = 0; c < {len(link.taken)}; c++)"),
        ):
            channel = _channel(f, f"{sized.label}_channels", link.taken)
            for field, buffer in ((field, buffers[field]) for field in own):
                x = at(given[field], f"{times(flow.channels, 't')} + {channel}")
                place = f"{times(whole.channels, 't', first)} + c"
                f.assign(at(f.new_words(buffer), place), x << link.shift(field, whole))
        first += 0 if link.adds_fields else flow.channels
    for flow, count, lines in zip(flows, counts, words, strict=False):
        f.line(f"{count} -= {result.count};")
        with f.block(f"for (int i = 0; i < {times(flow.channels, count.text)}; i++)"):
            for line in lines.values():
                f.assign(at(line, "i"), at(line, f"i + {times(flow.channels, result.count)}"))


def _channel(f: Code, name: str, taken: Sequence[int]) -> str:
    """Give the text of `taken[c]`."""
    steps = {after - before for before, after in pairwise(taken)} or {0}
    if len(steps) > 1 or (step := steps.pop()) < 0:
        return at(f.shared_table(name, taken), "c").text
    return times(step, "c", taken[0]) if step else str(taken[0])


def _queue(f: Code, name: str, flow: Flow, backlog: int, words: dict[str, Value]) -> Value:
    """Adds the new samples to a line, which then stands in `words`. Returns its count."""
    count, size = f.member(f"{name}_count", -1, 1 << 30), (backlog + flow.frames) * flow.channels
    with f.block(f"for (int i = 0; i < {times(flow.channels, flow.count)}; i++)"):
        for field, new in words.items():
            words[field] = f.member(f"{name}_{field}", new.low, new.high, size)
            f.assign(at(words[field], f"{times(flow.channels, count.text)} + i"), at(new, "i"))
    f.line(f"{count} += {flow.count};")
    return count
