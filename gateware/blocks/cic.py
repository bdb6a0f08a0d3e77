"""The CIC decimator. Every register has the result's width, and wraps.

x ─► integrator ─► ... ─► keep one in `factor` ─► comb ─► ... ─► y
"""

from amaranth.hdl import Mux

from beamdsp.gateware.datapath.arithmetic import multiply
from beamdsp.gateware.datapath.delays import comb, integrate
from beamdsp.gateware.datapath.division import quotient
from beamdsp.gateware.datapath.node import Lanes, Node, registered, shape_of
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import keep_every
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.proof.signal import Word


def build(p: Pipeline, block: Cic, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    if block.tunable:
        return [_with_any_factor(p, block, x[0], word, result)]
    half = 1 << result.format.width - 1
    p.explain("The integrators wrap. The result is right modulo its own range, and so it is exact.")
    p.paragraph("the integrators, at the input rate")
    for number in range(1, block.order + 1):
        x = integrate(p, f"integrator{number}", x, -half, half - 1)
    p.paragraph(f"keep one sample in {block.factor}")
    x = keep_every(p, x, block.factor, block.offset)
    p.paragraph("the combs, at the output rate")
    with p.modulo(-half, half - 1):
        for number in range(1, block.order + 1):
            x = comb(p, f"comb{number}", x, 1)
    return [y.narrowed(result.low, result.high) for y in x]


def _with_any_factor(p: Pipeline, block: Cic, x: Node, word: Word, result: Word) -> Node:
    p.explain("A new factor clears the integrators and the combs. A divider keeps the gain at 1.")
    (low, high), most = block.sum_range(word), block.max_factor
    shape, given = shape_of(low, high), p.coefficient(block.coefficients[0], x)
    p.paragraph("the factor, held to its range, and whether it is new")
    factor = p.apply(
        "factor",
        lambda r: Mux(r == 0, 1, Mux(r > most, most, r)),
        [given],
        (1, most),
        adder_delay(given.width),
    )
    x, factor = registered([x, factor])
    time, used, wait = x.time, p.state("used", factor.shape), p.state("wait", factor.shape)
    is_new = p.wire("is_new", p.at(factor, time) != used)
    due = p.wire("due", is_new | (wait == 0))
    following = Mux(due, p.at(factor, time) - 1, wait - 1)
    p.after_sample(x, time, used.eq(p.at(factor, time)), wait.eq(following))
    restart = p.node(is_new, 0, 1, time, x.valid)
    kept = p.strobe(p.wire("kept", p.valid(x, time) & due), time)

    p.paragraph("the integrators, at the input rate")
    for number in range(1, block.order + 1):
        total = p.state(f"integrator{number}", shape)
        before = Mux(p.at(restart, x.time), 0, total)
        p.on_sample(x, x.time, total.eq(before + p.at(x, x.time)))
        x = p.node(total, low, high, x.time + 1, x.valid)
    p.paragraph("the combs, at the output rate")
    x = x.restrobed(kept)
    for number in range(1, block.order + 1):
        past = p.state(f"comb{number}_past", shape)
        p.on_sample(x, x.time, past.eq(p.at(x, x.time)))
        operands = [x, p.node(past, low, high, x.time, x.valid), restart]
        change = p.apply(
            f"comb{number}",
            lambda new, old, cleared: new - Mux(cleared, 0, old),
            operands,
            (low, high),
            adder_delay(shape.width),
        )
        (x,) = registered([change])
    p.paragraph("the gain, which is a power of the factor")
    gain = factor = factor.restrobed(kept)
    for power in range(2, block.order + 1):
        gain = multiply(p, f"power{power}", gain, factor)
    return quotient(p, block.division(word), x, gain, word.peak, result)
