"""The FIR filter, in transposed form.

    x ──┬──────────┬──────────┬──
      h[2]       h[1]       h[0]      one product for each distinct |h|
        └─► reg ─► + ─► reg ─► + ─► y

The products of a sample are made at once, so symmetric taps share theirs, and only one adder ever
stands between two registers. With several lanes, each output lane has its own chain, and a link
adds up what one clock's samples give it. An upsampler has a chain for each phase. Where samples
are far apart, the taps take turns on one multiplier instead.
"""

from collections.abc import Sequence

from ..models.fir import Fir
from ..models.signal import Word
from .arithmetic import Adder, Term, products, resolve, total
from .pipeline import Lanes, Node, Pipeline, adder_delay, lane_name, shape_of
from .shared_multiplier import from_history, program_for


def fir(p: Pipeline, block: Fir, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    lanes, outputs = len(x), Lanes()
    if lanes == block.upsample == 1 and not block.field:
        taps = block.taps.codes
        if program := program_for(p, [(x[0].low, x[0].high)] * len(taps), taps):
            return [from_history(p, program, x[0], result.low, result.high)]
    with p.modulo(result.low, result.high):
        scaled = [
            products(p, lane_name("x", i, lanes), x[i], block.taps.codes) for i in range(lanes)
        ]
        for lane in range(lanes):
            for taps in block.phases:
                links: dict[int, list[Term]] = {}
                for k, tap in enumerate(taps):
                    if tap:
                        ahead, source = divmod(lane - k, lanes)
                        links.setdefault(-ahead, []).append(scaled[source][tap])
                with p.scope(lane_name("", len(outputs), lanes * block.upsample).lstrip("_")):
                    sums = {age: total(p, f"link{age}", terms) for age, terms in links.items()}
                    y = resolve(p, "y", _chain(p, sums)) if sums else p.constant(0, x[0])
                outputs.append(y)
    return [p.narrowed(y, result.low, result.high) for y in outputs]


def _chain(p: Pipeline, sums: dict[int, Term]) -> Term:
    """The total of `sums[age]`, each as it was `age` samples ago."""
    oldest = max(sums)
    if not oldest:
        return sums[0]
    nodes: Sequence[Node] = [term.node for term in sums.values()]
    time, _ = p.start_time(nodes, adder_delay(max(node.width for node in nodes) + 4))
    carried = None
    for age in range(oldest, -1, -1):
        terms = [term for term in (carried, sums.get(age)) if term]
        if len(terms) == 2:
            adder = Adder.of(*terms)
            value = adder.logic(*(p.at(node, time) for node in adder.nodes))
            bounds, shift, negative = p.kept(*adder.bounds), adder.shift, adder.negative
        else:
            (term,) = terms
            value, bounds = p.at(term.node, time), (term.node.low, term.node.high)
            shift, negative = term.shift, term.negative
        register = p.state(f"sum{age}", shape_of(*bounds))
        p.on_sample(nodes[0], time, register.eq(value))
        # The next link reads what the last sample left here; the output is read a clock later.
        carried = Term(
            p.node(register, *bounds, time + (age == 0), nodes[0].valid), shift, negative
        )
    assert carried
    return carried
