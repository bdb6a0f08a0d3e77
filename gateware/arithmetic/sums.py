"""Sums and constant products. Signs and shifts are carried along, because they cost no logic."""

import heapq
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from amaranth.hdl import Cat, Const, Shape, Value

from beamdsp.gateware.arithmetic.logic_product import partial_products
from beamdsp.gateware.arithmetic.shift_add import Part, plan
from beamdsp.gateware.datapath.device import DSP_COST
from beamdsp.gateware.datapath.node import Node, constant, resized, shape_of
from beamdsp.gateware.datapath.pipeline import GATE_DELAY, MULTIPLIER_DELAY, Pipeline, adder_delay
from beamdsp.models.fixed.coefficients import weight
from beamdsp.models.fixed.settings import Coefficient, Setting

# Most families take one operand this wide, so such a product is left whole for synthesis.
_LONG_OPERAND_BITS = 25
# Above about 180 MHz a DSP block and its routes are the slowest path, and adders are not.
_SHORTEST_DSP_PERIOD = 3.3
# More constants than this share so many adders that each is cheaper than a DSP block.
_MOST_UNSHARED = 6


@dataclass(frozen=True)
class Term:
    """`node << shift`, subtracted if `negative`."""

    node: Node
    shift: int = 0
    negative: bool = False

    def times(self, part: Part) -> Term:
        """The term with the shift and the sign of `part`."""
        return Term(self.node, self.shift + part.shift, self.negative != part.negative)

    def without(self, bits: int) -> Term:
        """Give the term with so many low bits dropped, before its sign is applied."""
        lost = max(bits - self.shift, 0)
        return Term(self.node.shifted(-lost), self.shift - bits + lost, self.negative)

    @property
    def scale(self) -> Part:
        """This is the term without its node: the shift and the sign."""
        return Part(1, self.shift, self.negative)


@dataclass(frozen=True)
class Adder:
    """The one adder or subtractor that joins two terms."""

    nodes: tuple[Node, Node]
    logic: Callable[[Value, Value], Value]
    bounds: tuple[int, int]
    shift: int
    negative: bool

    @classmethod
    def of(cls, a: Term, b: Term) -> Adder:
        if a.negative and not b.negative:
            a, b = b, a
        shift, subtract = min(a.shift, b.shift), a.negative != b.negative
        up_a, up_b = a.shift - shift, b.shift - shift
        low, high = (-b.node.high, -b.node.low) if subtract else (b.node.low, b.node.high)

        def logic(x: Value, y: Value) -> Value:
            if up_b:
                return _above(x, y, up_b, subtract)
            if up_a and not subtract:
                return _above(y, x, up_a, subtract)
            return x.shift_left(up_a) - y if subtract else x + y

        bounds = (a.node.low << up_a) + (low << up_b), (a.node.high << up_a) + (high << up_b)
        return cls((a.node, b.node), logic, bounds, shift, a.negative)

    @property
    def delay(self) -> float:
        return adder_delay(shape_of(*self.bounds).width)


def _above(x: Value, y: Value, places: int, subtract: bool) -> Value:
    """x ± (y << places). The bits of x below y pass by the adder."""
    upper = x.shift_right(places) if places < len(x) or x.shape().signed else Const(0, 1)
    summed = upper - y if subtract else upper + y
    joined = Cat(resized(x, Shape(places)), summed)
    return joined.as_signed() if summed.shape().signed else joined


def add(p: Pipeline, name: str, a: Term, b: Term, bounds: tuple[int, int] | None = None) -> Term:
    adder = Adder.of(a, b)
    node = p.apply(name, adder.logic, adder.nodes, bounds or adder.bounds, adder.delay)
    return Term(node, adder.shift, adder.negative)


def _short_add(p: Pipeline, name: str, a: Term, b: Term) -> Term:
    """Add, and give the sum the sign of the lower term, whose low bits then pass by the adder."""
    if not min(a, b, key=lambda term: term.shift).negative:
        return add(p, name, a, b)
    minus = Part.of(-1)
    return add(p, name, a.times(minus), b.times(minus)).times(minus)


def total(p: Pipeline, name: str, terms: Iterable[Term], *, any_sign: bool = False) -> Term:
    """An adder tree, which joins the terms that are ready first. With `any_sign` it is shorter."""
    join = _short_add if any_sign else add
    queue = [(t.node.time, t.node.delay, order, t) for order, t in enumerate(terms)]
    heapq.heapify(queue)
    count = len(queue)
    for number in range(1, count):
        a, b = heapq.heappop(queue)[-1], heapq.heappop(queue)[-1]
        joined = join(p, f"{name}_part{number}" if queue else name, a, b)
        heapq.heappush(queue, (joined.node.time, joined.node.delay, count + number, joined))
    return queue[0][-1]


def resolve(p: Pipeline, name: str, term: Term) -> Node:
    """The value of `term`, with its sign and shift applied."""
    node = term.node
    if term.negative:
        node = p.apply(name, lambda x: -x, [node], (-node.high, -node.low), adder_delay(node.width))
    return node.shifted(term.shift)


def products(
    p: Pipeline, name: str, x: Node, constants: Sequence[int], dropped: int = 0
) -> dict[int, Term]:
    """`x` times each constant that is not zero, with the low `dropped` bits gone before the sign.

    Constants that differ only in sign or by a power of two share one product, and so symmetric
    taps are folded. A constant that one adder can make never takes a multiplier.
    """
    parts = {constant: Part.of(constant) for constant in constants if constant}
    factors = sorted({part.factor for part in parts.values()})
    in_logic = set(factors) - on_dsp(p, x, factors)
    made, steps = {1: Term(x)}, plan(in_logic)
    # In a long sum, a product's sign is free. Otherwise only the helpers may be negated.
    is_sign_free = len(factors) > 2 and not dropped
    negated = _negated(steps, steps.keys() if is_sign_free else steps.keys() - in_logic)
    if not is_sign_free and negated & in_logic:
        negated = _negated(steps, ())
    for factor, pair in steps.items():
        a, b = (made[part.factor].times(part) for part in pair)
        negative = factor in negated
        if negative and a.negative != b.negative:
            a, b = (Term(t.node, t.shift, not t.negative) for t in (a, b))
        low, high = sorted(end * (-factor if negative else factor) for end in (x.low, x.high))
        title = f"{name}_times_{'minus_' * negative}{factor}"
        made[factor] = Term(add(p, title, a, b, (low, high)).node, 0, negative)
    for factor in factors:
        if factor not in made:
            made[factor] = Term(multiply(p, f"{name}_times_{factor}", x, constant(factor, x)))
    return {
        constant: made[part.factor].times(part).without(dropped) for constant, part in parts.items()
    }


def _negated(steps: Mapping[int, tuple[Part, Part]], free: Collection[int]) -> set[int]:
    """The factors to make with a minus sign. Subtracting the shifted part lets low bits pass by."""
    negated = set[int]()
    for factor, (a, b) in steps.items():
        first, second = (part.negative != (part.factor in negated) for part in (a, b))
        is_shorter = first != second and (a.shift < b.shift) == first and factor in free
        if is_shorter or (first and second):
            negated.add(factor)
    return negated


def signed_width(node: Node) -> int:
    return node.width + (node.low >= 0)


def adder_cost(width: int) -> float:
    """Of an adder of two multiples of a word this wide, with its register."""
    return 1.3 * (width + 6)


def dsp_cost(p: Pipeline, x: Node, constant: int) -> int:
    return DSP_COST * p.options.device.dsp_blocks(signed_width(x), constant.bit_length() + 1)


def may_use_dsp(p: Pipeline) -> bool:
    if p.options.multipliers != "auto":
        return p.options.multipliers == "dsp"
    return not p.options.period or p.options.period >= _SHORTEST_DSP_PERIOD


def on_dsp(p: Pipeline, x: Node, factors: Collection[int]) -> set[int]:
    """Those of the odd `factors` of `x` that are cheaper on DSP blocks than by adders."""
    dear = {factor for factor in factors if weight(factor) > 2 and may_use_dsp(p)}
    if p.options.multipliers == "dsp":
        return dear
    fitting = {factor for factor in dear if dsp_cost(p, x, factor) == DSP_COST}
    if not 0 < len(fitting) <= _MOST_UNSHARED:
        return set()
    saved = len(plan(factors)) - len(plan(set(factors) - fitting))
    return fitting if saved * adder_cost(x.width) > DSP_COST * len(fitting) else set()


def odd_factors(constants: Iterable[int]) -> set[int]:
    return {Part.of(constant).factor for constant in constants if constant}


def products_cost(p: Pipeline, x: Node, constants: Iterable[int]) -> float:
    """About what `products` takes."""
    factors = odd_factors(constants)
    blocks = on_dsp(p, x, factors)
    adders = len(plan(factors - blocks))
    return adders * adder_cost(x.width) + sum(dsp_cost(p, x, factor) for factor in blocks)


def limb_count(low: int, high: int, bits: int) -> int:
    return max(-(-max(high, ~low).bit_length() // (bits - 1)), 1)


def limbs(x: Node, bits: int) -> list[Node]:
    """`x` in pieces that each fit `bits` signed bits, the lowest first. Only the top has a sign."""
    size, pieces = bits - 1, []
    for _ in range(limb_count(x.low, x.high, bits) - 1):
        if x.low == x.high:
            pieces.append(constant(x.low % (1 << size), x))
        else:
            pieces.append(x.view(lambda value: value[:size], 0, (1 << size) - 1))
        x = x.shifted(-size)
    return [*pieces, x]


def _outruns_dsp(p: Pipeline) -> bool:
    """Tell whether a product belongs in logic. A loop that stretches its period cannot wait."""
    return p.options.avoids_dsp and p.options.period < p.options.device.delays.multiplier


def _by_halves(p: Pipeline, name: str, terms: Sequence[Term]) -> Term:
    """Add terms that stand in the order of their shifts, so that each adder is short."""
    if len(terms) == 1:
        return terms[0]
    half = (len(terms) + 1) // 2
    low, high = _by_halves(p, f"{name}_l", terms[:half]), _by_halves(p, f"{name}_h", terms[half:])
    return add(p, name, low, high)


def multiply(p: Pipeline, name: str, x: Node, y: Node) -> Node:
    """Give a product. A wide one is tiled on DSP blocks, so that its adders are pipelined too."""
    corners = [a * b for a in (x.low, x.high) for b in (y.low, y.high)]
    bounds, device = (0 if x is y else min(corners), max(corners)), p.options.device
    if _outruns_dsp(p) and x.low < x.high and y.low < y.high:
        p.explain("The DSP blocks are too slow for this clock, so adders make the products.")
        rows = [Term(*row) for row in partial_products(p, name, x, y)]
        with p.modulo(*p.kept(*bounds)):
            return _by_halves(p, name, rows).node.narrowed(*p.kept(*bounds))
    narrow, wide = sorted(map(signed_width, (x, y)))
    blocks = device.dsp_blocks(narrow, wide)
    delay = MULTIPLIER_DELAY + adder_delay(wide) * (blocks - 1).bit_length()
    sizes = device.narrow, device.narrow if x is y else device.wide
    x_bits, y_bits = sizes if signed_width(x) <= signed_width(y) else sizes[::-1]
    pairs = product(
        range(limb_count(x.low, x.high, x_bits)), range(limb_count(y.low, y.high, y_bits))
    )
    places = [(i, j) for i, j in pairs if i <= j or x is not y]
    # Verilog cannot multiply a signed piece by an unsigned one, as a block can. Synthesis does so
    # when it splits a product itself, but then it puts no register before the adders.
    saves_blocks = blocks < len(places) and (blocks == 2 or delay <= (p.options.period or delay))
    if saves_blocks or (narrow <= device.narrow and wide <= max(device.wide, _LONG_OPERAND_BITS)):
        return p.apply(name, lambda a, b: a * b, [x, y], bounds, delay)
    xs = limbs(x, x_bits)
    ys = xs if x is y else limbs(y, y_bits)
    tiles = [
        Term(
            multiply(p, f"{name}_tile{i}_{j}", xs[i], ys[j]),
            (x_bits - 1) * i + (y_bits - 1) * j + (x is y and i < j),
        )
        for i, j in places
    ]
    return total(p, name, tiles).node.narrowed(*p.kept(*bounds))


def weighted(p: Pipeline, name: str, node: Node, weight: Setting | Term) -> Term:
    """Multiply by a weight that is no constant."""
    given = addend(p, weight, node, p.start_time([node], MULTIPLIER_DELAY)[0])
    return replace(given, node=multiply(p, name, node, given.node))


def dot(
    p: Pipeline, name: str, nodes: Sequence[Node], weights: Sequence[Coefficient | Term]
) -> list[Term]:
    """The terms of Σ weights[k] nodes[k]. Nodes that share a constant are added first."""
    groups: dict[int, list[Term]] = {}
    variable = []
    for k, (node, h) in enumerate(zip(nodes, weights, strict=True)):
        if not isinstance(h, int):
            variable.append(weighted(p, f"{name}_product{k}", node, h))
        elif h:
            part = Part.of(h)
            groups.setdefault(part.factor, []).append(Term(node).times(part))
    terms = []
    for factor, group in groups.items():
        if factor == 1:
            terms += group
            continue
        folded = total(p, f"{name}_folded", group)
        scaled = products(p, name, folded.node, [factor])[factor]
        terms.append(scaled.times(folded.scale))
    return terms + variable


def nested_dot(p: Pipeline, name: str, nodes: Sequence[Node], weights: Sequence[int]) -> list[Term]:
    """The same terms, with adders shared between the constants, at the price of more latency.

    It is the plan for the multiples of one word, run backwards.
    """
    factors = odd_factors(weights)
    if on_dsp(p, nodes[0], factors):
        return dot(p, name, nodes, weights)
    due: dict[int, list[Term]] = {1: []}
    for node, h in zip(nodes, weights, strict=True):
        if h:
            due.setdefault(Part.of(h).factor, []).append(Term(node).times(Part.of(h)))
    for factor, parts in reversed([*plan(factors).items()]):
        if factor in due:
            gathered = total(p, f"{name}_for_{factor}", due[factor])
            for part in parts:
                due.setdefault(part.factor, []).append(gathered.times(part))
    return due[1]


def addend(
    p: Pipeline, coefficient: Coefficient | Term, like: Node, time: int | None = None
) -> Term:
    """A constant, or the setting that is in force for the sample `like`."""
    if isinstance(coefficient, Term):
        return coefficient
    term = Term(p.coefficient(coefficient, like, time))
    return term.times(Part.of(coefficient.scale)) if isinstance(coefficient, Setting) else term


def summed(p: Pipeline, name: str, terms: Sequence[Term], like: Node) -> Node:
    """The value of an adder tree; zero if there are no terms."""
    return resolve(p, f"{name}_negated", total(p, name, terms)) if terms else constant(0, like)


def absolute(p: Pipeline, name: str, x: Node) -> Node:
    if x.low >= 0:
        return x
    size = negate_if(p, name, x, x.view(lambda value: value[-1], 0, 1))
    return size.narrowed(0, max(-x.low, x.high))


def negate_if(p: Pipeline, name: str, x: Node, negative: Node) -> Node:
    peak = max(-x.low, x.high)
    delay = adder_delay(x.width) + GATE_DELAY
    return p.apply(name, lambda v, s: inverted_if(v, s) + s, [x, negative], (-peak, peak), delay)


def inverted_if(value: Value, condition: Value) -> Value:
    """-1 - value, if the one bit of `condition` is set."""
    return value ^ condition.replicate(len(value)).as_signed()
