"""A hold gives the latest of some results for every sample of the input."""

from collections.abc import Sequence

from beamdsp.models.blocks.following import TIME
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.ports.c.code import Buffer, Code, at, times
from beamdsp.ports.c.function import Flow


def held_flow(sized: SizedStage, flows: Sequence[Flow]) -> Flow:
    size, words = flows[0].frames * sized.source.channels, sized.source.fields.items()
    buffers = {f: Buffer(f"{sized.label}_{f}", word.low, word.high, size) for f, word in words}
    return Flow(buffers, sized.source.channels, flows[0].count)


def write_hold(f: Code, sized: SizedStage, flows: Sequence[Flow], result: Flow) -> None:
    """Write lines of `process`. A result is due with a sample of this block, so that none waits."""
    (now, held, due), channels = flows, result.channels
    given = {own: f.new_words(held.buffers[name]) for own, name in sized.links[1].fields.items()}
    latest = {
        own: f.member(f"{sized.label}_{own}", x.low, x.high, channels) for own, x in given.items()
    }
    time, own_time = (f.new_words(flow.buffers[TIME]) for flow in (now, due))
    f.line(f"/* {sized.owner} holds {sized.links[1].title} */")
    if held.count not in (due.count, "n"):
        f.line(f"(void){held.count};")
    each_channel = f"for (int c = 0; c < {channels}; c++)"
    with f.block(f"for (int t = 0, k = 0; t < {now.count}; t++)"):
        is_due = f"k < {due.count} && {at(own_time, 'k')} == {at(time, 't')}"
        with f.block(f"for (; {is_due}; k++)"), f.block(each_channel):
            for own, x in given.items():
                f.assign(at(latest[own], "c"), at(x, f"{times(channels, 'k')} + c"))
        with f.block(each_channel):
            for own, buffer in result.buffers.items():
                x = at(time, "t") if own == TIME else at(latest[own], "c")
                f.assign(at(f.new_words(buffer), f"{times(channels, 't')} + c"), x)
