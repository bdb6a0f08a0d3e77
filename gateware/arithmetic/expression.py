"""The terms of an expression become logic in a pipeline."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from amaranth.hdl import Mux

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.arithmetic.root import square_root
from beamdsp.gateware.arithmetic.rounding import limited, round_off
from beamdsp.gateware.arithmetic.scaling import scaled
from beamdsp.gateware.arithmetic.sharing import (
    is_dear,
    shared_dividers,
    shared_multiplier,
    shared_product,
)
from beamdsp.gateware.arithmetic.shift_add import Part
from beamdsp.gateware.arithmetic.sums import (
    Term,
    addend,
    odd_factors,
    products,
    resolve,
    total,
    weighted,
)
from beamdsp.gateware.datapath.node import Node, constant, lane_name
from beamdsp.gateware.datapath.pipeline import Pipeline, adder_delay
from beamdsp.gateware.datapath.selection import look_up
from beamdsp.models.expression import (
    Clamp,
    Compare,
    Equations,
    Expression,
    Logic,
    Lookup,
    Product,
    Quotient,
    Root,
    Round,
    Select,
    Sum,
    Wrap,
)
from beamdsp.models.expression.operators import COMPARISONS, GATES
from beamdsp.models.fixed.settings import Coefficient, Setting

Operand = Coefficient | Term
"""A constant, a setting, a sign and a shift all become logic only where they must."""


class Lane:
    """A lane builds the terms of one group, for one of the samples that travel in a clock."""

    def __init__(
        self, p: Pipeline, equations: Equations, like: Node, lane: int, lanes: int
    ) -> None:
        self.p, self.names, self.like, self.place = p, equations.names, like, (lane, lanes)
        self.operands: dict[Expression, Operand] = {}
        self._nodes: dict[Expression, Node] = {}
        self._multiples: dict[Expression, Mapping[int, Term]] = {}
        self._multiplier = shared_multiplier(p, equations, like)
        self._dividers = shared_dividers(p, equations, like)
        self._weights: dict[Expression, list[int]] = defaultdict(list)
        for term in equations.order:
            for x, weight in term.terms if isinstance(term, Sum) else ():
                self._weights[x].append(weight)

    def build(self, term: Expression) -> None:
        """Build a term whose operands are there."""
        given = [self.operands[x] for x in term.operands]
        codes = [code for code in given if isinstance(code, int)]
        if len(codes) == len(given) and not (isinstance(term, Clamp) and term.flag):
            self.operands[term] = term.of(*codes)
            return
        if isinstance(term, Sum | Product):
            self.operands[term] = self._sum(term) if isinstance(term, Sum) else self._product(term)
            if not term.proved:
                return
            node = self.node(term)
        else:
            node = self._logic(term, *(self.node(x, self._latest(given)) for x in term.operands))
        self._nodes[term] = node.narrowed(*term.proved or (term.low, term.high))
        self.operands[term] = Term(self._nodes[term])

    def node(self, term: Expression, like: Node | None = None) -> Node:
        """Give the value of a term that is built, with its sign and its shift applied."""
        if term not in self._nodes:
            given = self._term(self.operands[term], like or self.like)
            self._nodes[term] = resolve(self.p, f"{self._name(term)}_negated", given)
        return self._nodes[term]

    def _term(self, operand: Operand, like: Node) -> Term:
        """Give an operand as logic. A setting is read in the clock of `like`."""
        return addend(self.p, operand, like if isinstance(operand, Setting) else self.like)

    def _latest(self, operands: Iterable[Operand]) -> Node:
        nodes = (operand.node for operand in operands if isinstance(operand, Term))
        return max(nodes, key=lambda node: node.time, default=self.like)

    def _name(self, term: Expression, role: str = "") -> str:
        name = self.names[term]
        if role and not term.name and not name.endswith(role):
            name += f"_{role}"
        return lane_name(name, *self.place)

    def _sum(self, term: Sum) -> Operand:
        parts = [self._weighted(x, weight) for x, weight in term.terms]
        terms = [part for part in parts if isinstance(part, Term)]
        others: list[Operand] = [part for part in parts if isinstance(part, Setting)]
        if fixed := sum(part for part in parts if isinstance(part, int)):
            others.append(fixed)
        if not terms and len(others) <= 1:
            return others[0] if others else 0
        terms += [self._term(other, self._latest(parts)) for other in others]
        return total(self.p, self._name(term, "sum"), terms)

    def _weighted(self, x: Expression, weight: int) -> Operand:
        """Give `x` times a constant. All multiples of one word share their adders."""
        operand, part = self.operands[x], Part.of(weight)
        if isinstance(operand, int):
            return operand * weight
        if isinstance(operand, Setting) and part.factor == 1:
            return replace(operand, scale=operand.scale * weight)
        given = self._term(operand, self.like)
        if part.factor == 1:
            return given.times(part)
        name, factor = self._name(x) + f"_times_{part.factor}", constant(part.factor, given.node)
        if is_dear(weight) and (product := self._shared(name, given.node, factor)):
            return Term(product).times(part).times(given.scale)
        if part.factor not in self._multiples.get(x, ()):
            own = (w for w in self._weights[x] if not (self._multiplier and is_dear(w)))
            factors, name = sorted(odd_factors([*own, weight]) - {1}), self._name(x)
            if len(factors) > 1:
                self._multiples[x] = products(self.p, name, given.node, factors)
            else:
                self._multiples[x] = {part.factor: scaled(self.p, name, given.node, part.factor)}
        return self._multiples[x][part.factor].times(part).times(given.scale)

    def _product(self, term: Product) -> Operand:
        order = (Term, Setting, int)
        x, y = sorted(term.operands, key=lambda each: order.index(type(self.operands[each])))
        given, factor = self._term(self.operands[x], self.like), self.operands[y]
        name = self._name(term if term.name else x)
        if isinstance(factor, int):
            return factor and scaled(self.p, name, given.node, factor).times(given.scale)
        if self._multiplier:
            other = self._term(factor, given.node)
            if product := self._shared(name, given.node, other.node):
                return Term(product).times(given.scale).times(other.scale)
        return weighted(self.p, self._name(term, "product"), given.node, factor).times(given.scale)

    def _shared(self, name: str, x: Node, y: Node) -> Node | None:
        return shared_product(self._multiplier, name, x, y, self.like) if self._multiplier else None

    def _logic(self, term: Expression, x: Node, *others: Node) -> Node:
        p, name, nodes = self.p, self._name(term), [x, *others]
        match term:
            case Round():
                return round_off(p, name, x, term.bits, term.rule)
            case Clamp():
                return limited(p, name, x, term.limit, "saturate", bool(term.flag))
            case Wrap():
                return limited(p, name, x, term.limit, "wrap")
            case Compare():
                delay = adder_delay(max(node.width for node in nodes))
                test = COMPARISONS[term.symbol]
                return p.apply(self._name(term, "test"), test, nodes, (0, 1), delay)
            case Logic():
                return p.apply(self._name(term, "flag"), GATES[term.symbol], nodes, (0, 1))
            case Select():
                bounds = min(y.low for y in others), max(y.high for y in others)
                return p.apply(self._name(term, "choice"), Mux, nodes, bounds)
            case Lookup():
                entries = term.entries[: term.operands[0].high + 1]
                return look_up(p, self._name(term, "entry"), entries, x)
            case Quotient() if term in self._dividers:
                return self._dividers[term](name, x, others[0])
            case Quotient():
                return self._unit(
                    term, lambda: quotient(p, term.division, x, others[0], term.ratio, term)
                )
            case Root():
                return self._unit(term, lambda: square_root(p, x, term))
        raise TypeError(f"{type(term).__name__} has no gateware")

    def _unit(self, term: Expression, build: Callable[[], Node]) -> Node:
        """Build a divider or a root in a scope of its own. Its result is called y."""
        name = self.names[term]
        with self.p.lane(*self.place), self.p.scope("" if name == "y" else name):
            return build()
