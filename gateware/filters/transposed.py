"""A filter in transposed form: the products come first, and the delays stand between the adders.

    x ──┬──────────┬──────────┬──
      h[2]       h[1]       h[0]      one product for each distinct |h|
        └─► reg ─► + ─► reg ─► + ─► y

With several lanes, each output lane has its own chain, and a link adds up what one clock's samples
give it. An upsampler has a chain for each phase.
"""

from collections.abc import Sequence

from beamdsp.gateware.arithmetic.dsp_chains import pre_added
from beamdsp.gateware.arithmetic.shift_add import Part
from beamdsp.gateware.arithmetic.sums import Adder, Term, multiply, products, resolve, total
from beamdsp.gateware.datapath.node import Lanes, Node, constant, lane_name, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.gateware.filters.delays import with_past
from beamdsp.gateware.filters.taps import folded
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.fixed.coefficients import weight

Multiples = list[dict[int, Term]]
"""Each lane has its product with each tap."""


def transposed(p: Pipeline, block: Fir, x: Lanes) -> Lanes:
    return chains(p, block, multiples_of(p, block, x), x[0])


def multiples_of(p: Pipeline, block: Fir, x: Lanes, dropped: int = 0) -> Multiples:
    multiples = []
    for lane, node in enumerate(x):
        name = lane_name("x", lane, len(x))
        p.paragraph(f"the multiples of {name}; a sign or a power of two costs no logic")
        multiples.append(products(p, name, node, block.taps.codes, dropped))
    return multiples


def chains(p: Pipeline, block: Fir, multiples: Multiples, like: Node) -> Lanes:
    lanes, outputs = len(multiples), Lanes()
    if block.earlier:
        p.explain(
            "It is in transposed form: taps of one size share a product, and only one adder stands "
            "between two registers of the chain."
        )
    for lane in range(lanes):
        for taps in block.phases:
            links: dict[int, list[Term]] = {}
            for k, tap in enumerate(taps):
                if tap:
                    ahead, source = divmod(lane - k, lanes)
                    links.setdefault(-ahead, []).append(multiples[source][tap])
            with p.lane(len(outputs), lanes * block.upsample):
                p.paragraph("the chain of sums; sumK holds what is due K beats later")
                sums = {age: total(p, f"link{age}", terms) for age, terms in links.items()}
                outputs.append(resolve(p, "y", _chain(p, sums)) if sums else constant(0, like))
    return outputs


def cascade(p: Pipeline, taps: Sequence[int], x: Node) -> Node:
    """The same with a DSP block for each link, whose pre-adder brings in the mirrored tap."""
    p.explain("Each link of the chain is one DSP block: a pre-adder, a product and a sum.")
    pairs, negative = folded(taps)
    p.paragraph("the samples for the mirrored taps")
    reach = max(pair.mirror - pair.age if pair.mirror else 0 for pair in pairs)
    line, links = with_past(p, "x", registered([x]), reach)[::-1], {}
    for age, mirror, _ in pairs:
        p.paragraph(f"tap {age}" + (f", and tap {mirror}" if mirror else ""))
        operand = line[0]
        if mirror:
            operand = pre_added(p, f"both{age}", operand, line[mirror - age], negative=negative)
        if weight(taps[age]) == 1:
            links[age] = Term(operand).times(Part.of(taps[age]))
        else:
            links[age] = Term(multiply(p, f"product{age}", operand, constant(taps[age], x)))
    p.paragraph("the chain of sums; sumK holds what is due K beats later")
    return resolve(p, "y", _chain(p, links))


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
