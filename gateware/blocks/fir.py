"""The FIR filter. With constant taps it is in transposed form.

    x ──┬──────────┬──────────┬──
      h[2]       h[1]       h[0]      one product for each distinct |h|
        └─► reg ─► + ─► reg ─► + ─► y

With several lanes, each output lane has its own chain, and a link adds up what one clock's samples
give it. An upsampler has a chain for each phase. Taps in registers take the direct form. Where
samples are far apart, the taps take turns on one multiplier instead.
"""

from collections.abc import Sequence

from beamdsp.gateware.datapath.arithmetic import Adder, Term, dot, products, resolve, summed, total
from beamdsp.gateware.datapath.node import Lanes, Node, constant, lane_name, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.gateware.datapath.shared_multiplier import from_history, program_for
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.proof.signal import Word


def build(p: Pipeline, block: Fir, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    taps = block.taps.codes
    is_plain = len(x) == block.upsample == 1 and not (block.field or block.tunable)
    if is_plain and (program := program_for(p, [(x[0].low, x[0].high)] * len(taps), taps)):
        return [from_history(p, program, x[0], result.low, result.high)]
    if block.tunable or (p.frames.beats > 1 and block.recalls):
        outputs = _direct(p, block, x)
    else:
        with p.modulo(result.low, result.high):
            outputs = _transposed(p, block, x)
    return [y.narrowed(result.low, result.high) for y in outputs]


def _direct(p: Pipeline, block: Fir, x: Lanes) -> Lanes:
    why = "one result never mixes old and new taps" if block.tunable else "it stores only samples"
    p.explain(f"It is in direct form, so that {why}.")
    p.paragraph("the delay line")
    line, outputs = p.history("x", registered(x), block.recalls), Lanes()
    for lane in range(len(x)):
        name, delayed = lane_name("y", lane, len(x)), line[lane : lane + block.memory][::-1]
        p.paragraph(f"the products and their sum, for {name}")
        outputs.append(summed(p, name, dot(p, name, delayed, block.coefficients), x[0]))
    return outputs


def _transposed(p: Pipeline, block: Fir, x: Lanes) -> Lanes:
    lanes, scaled, outputs = len(x), [], Lanes()
    if block.recalls:
        p.explain(
            "It is in transposed form: taps of one size share a product, and only one adder stands "
            "between two registers of the chain."
        )
    for lane, node in enumerate(x):
        name = lane_name("x", lane, lanes)
        p.paragraph(f"the multiples of {name}; a sign or a power of two costs no logic")
        scaled.append(products(p, name, node, block.taps.codes))
    for lane in range(lanes):
        for taps in block.phases:
            links: dict[int, list[Term]] = {}
            for k, tap in enumerate(taps):
                if tap:
                    ahead, source = divmod(lane - k, lanes)
                    links.setdefault(-ahead, []).append(scaled[source][tap])
            with p.lane(len(outputs), lanes * block.upsample):
                p.paragraph("the chain of sums; sumK holds what is due K beats later")
                sums = {age: total(p, f"link{age}", terms) for age, terms in links.items()}
                outputs.append(resolve(p, "y", _chain(p, sums)) if sums else constant(0, x[0]))
    return outputs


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
