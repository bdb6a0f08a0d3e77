"""One word times one constant. Where there is time, one adder makes it, a bit in each step."""

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.shift_add import Part
from beamdsp.gateware.arithmetic.sums import Term, adder_cost, products, products_cost
from beamdsp.gateware.datapath.iteration import Iteration, Nodes
from beamdsp.gateware.datapath.node import Node, constant
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, Pipeline, adder_delay
from beamdsp.models.fixed.coefficients import weight


def scaled(p: Pipeline, name: str, x: Node, gain: int, clocks: int | None = None) -> Term:
    """`gain` is not zero. With `clocks`, it takes about that many at most."""
    part = Part.of(gain)
    bits = part.factor.bit_length()
    serial = Iteration(bits, {"upper": (x.low, x.high), "lower": (0, (1 << bits) - 1)}, _step)
    given = {"x": x, "upper": constant(0, x), "lower": constant(part.factor, x)}
    may_iterate = p.options.multipliers != "dsp" and weight(gain) > 2 and x.low <= 0 <= x.high
    units = serial.units(p, given, clocks) if may_iterate else 0
    adders = 1.5 if p.options.device.lut_inputs == 6 else 2.25
    is_dear = units * adders * adder_cost(x.width) >= products_cost(p, x, [gain])
    if not units or is_dear or (clocks and units > 1):
        return products(p, name, x, [gain])[gain]
    p.explain("Samples are far apart, so one adder makes a product, one bit of the gain at a time.")
    with p.scope(f"{name}_times"):
        last = serial.build(p, given, units)
    product = last["upper"].above(last["lower"]).narrowed(x.low * part.factor, x.high * part.factor)
    return Term(product).times(part)


def _step(p: Pipeline, given: Nodes, number: Node) -> Nodes:
    """The gain's bits leave `lower` at the bottom, as the product's come in at the top."""
    x, upper, lower = given["x"], given["upper"], given["lower"]
    added = p.apply(
        "added",
        lambda a, b, digits: a + Mux(digits[0], b, 0),
        [upper, x, lower],
        (2 * x.low, 2 * x.high),
        adder_delay(x.width) + GATE_DELAY,
    )
    moved = added.view(lambda value: value[0], 0, 1).above(lower).shifted(-1)
    return {"upper": added.shifted(-1), "lower": moved}
