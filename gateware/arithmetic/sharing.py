"""Where samples are far apart, an expression's products share a multiplier. So do its dividers.

    a, b ─┐                              ┌─► a b
    c, d ─┼─► operand registers ─► unit ─┼─► c d
    e, f ─┘                              └─► e f

Each use has a clock of its own, counted from the sample. They all lie within the time between two
samples, so that those of one sample never meet those of the next.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.arithmetic.rounding import limited
from beamdsp.gateware.arithmetic.shift_add import Part
from beamdsp.gateware.arithmetic.sums import multiply
from beamdsp.gateware.datapath.module import Paragraph
from beamdsp.gateware.datapath.node import Node, registered, shape_of
from beamdsp.gateware.datapath.pace import Pace
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.expression import Equations, Expression, Product, Quotient, Sum
from beamdsp.models.fixed.coefficients import weight
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.division import Division
from beamdsp.models.proof.stream import Word

Limits = tuple[int, int]
# A constant with more digits than this takes more adders than a turn on a multiplier is worth.
_MOST_CHEAP_DIGITS = 3
_FEWEST_CONSTANTS_ALONE = 4


class _Unit:
    """A unit is built as for a use in the clock `first`. Uses must be `pace.used` apart."""

    def __init__(self, pool: Pool, first: int) -> None:
        p, self.pace, self.slots = pool.p, Pace(pool.room), list[int]()
        self.starts = p.state("starts", 1)
        p.m.d.sync += self.starts.eq(0)
        valid = p.strobe(self.starts, first + 1, self.pace)
        self.operands = [
            p.register(name, shape_of(*own)) for name, own in zip("ab", pool.limits, strict=True)
        ]
        nodes = (
            p.node(x, *own, first + 1, valid)
            for x, own in zip(self.operands, pool.limits, strict=True)
        )
        (self.result,) = registered([pool.build(*(replace(x, written=first) for x in nodes))])
        self.value, self.latency = (
            p.named("y", p.at(self.result, self.result.time)),
            self.result.time - first,
        )

    def free(self, time: int, spare: int) -> int | None:
        """Give the first clock from `time` on in which it can start, if there is one."""
        gap = self.pace.used
        time = max(time, max(self.slots, default=0) + gap - spare)
        for slot in sorted(self.slots):
            time = slot + gap if abs(slot - time) < gap else time
        return time if time + gap - min(self.slots, default=time) <= spare else None


@dataclass
class Pool:
    """A pool has as many units as its uses need. `build` makes one for operands in `limits`."""

    p: Pipeline
    name: str
    limits: Sequence[Limits]
    room: int
    """A unit may spend this many clocks on each use."""
    build: Callable[[Node, Node], Node]
    _units: list[_Unit] = field(default_factory=list)

    def use(self, a: Node, b: Node, like: Node) -> Node:
        """Give the unit's result for these operands. It stands there for one clock only."""
        p, ready, spare = self.p, registered([a, b])[0].time, self.p.spare(like)
        times = ((unit.free(ready, spare), k) for k, unit in enumerate(self._units))
        time, place = min(
            ((t, k) for t, k in times if t is not None), default=(ready, len(self._units))
        )
        if place == len(self._units):
            home = p.paragraphs[-1]
            with p.scope(f"{self.name}{place or ''}"):
                p.paragraph(
                    "it is shared, and each of its uses loads its operands in its own clock"
                )
                self._units.append(_Unit(self, time))
            p.paragraphs.append(Paragraph(home.comment))
        unit = self._units[place]
        unit.slots.append(time)
        like.occupy(max(unit.slots) - min(unit.slots) + unit.pace.used)
        loads = [
            register.eq(p.at(x, time)) for register, x in zip(unit.operands, (a, b), strict=True)
        ]
        with p.m.If(p.valid(like, time)):
            p.m.d.sync += [unit.starts.eq(1), *loads]
        return p.node(
            unit.value, unit.result.low, unit.result.high, time + unit.latency, like.valid
        )


def _widest(each: Iterable[Limits]) -> Limits:
    ends = [end for limits in each for end in limits]
    return min(0, *ends), max(0, *ends)


def is_dear(constant: int) -> bool:
    return weight(constant) > _MOST_CHEAP_DIGITS


def shared_multiplier(p: Pipeline, equations: Equations, like: Node) -> Pool | None:
    """Give the pool for the products of `equations`, if there is time and they are enough."""
    pairs = [
        [(x.low, x.high) for x in term.operands]
        for term in equations.order
        if isinstance(term, Product)
    ]
    weighted = (pair for term in equations.order if isinstance(term, Sum) for pair in term.terms)
    constants = [[(x.low, x.high), (0, Part.of(w).factor)] for x, w in weighted if is_dear(w)]
    if p.spare(like) < 2 or len(pairs + constants) < (2 if pairs else _FEWEST_CONSTANTS_ALONE):
        return None
    if p.options.multipliers == "logic" and not pairs:
        return None
    p.explain("Samples are far apart, so the products take turns on a multiplier.")
    sides = zip(
        *(sorted(pair, key=lambda ends: shape_of(*ends).width) for pair in pairs + constants),
        strict=True,
    )
    return Pool(
        p, "multiplier", [_widest(side) for side in sides], 1, partial(multiply, p, "product")
    )


def shared_product(pool: Pool, name: str, x: Node, y: Node, like: Node) -> Node | None:
    """Give `x * y` from the pool, unless they are too wide for it."""
    corners = [a * b for a in (x.low, x.high) for b in (y.low, y.high)]
    for pair in ((x, y), (y, x)):
        if all(
            low <= z.low and z.high <= high
            for z, (low, high) in zip(pair, pool.limits, strict=True)
        ):
            product = pool.use(*pair, like)
            return pool.p.apply(
                name, lambda value: value, [product], (min(corners), max(corners)), 0
            )
    return None


def _shift(term: Quotient) -> int:
    return term.division.rounder.fraction_bits - term.division.fraction_bits


def shared_dividers(
    p: Pipeline, equations: Equations, like: Node
) -> dict[Expression, Callable[[str, Node, Node], Node]]:
    """Give what makes each quotient that shares a divider, from its name and its operands."""
    alike, found = (
        defaultdict[Hashable, list[Quotient]](list),
        dict[Expression, Callable[[str, Node, Node], Node]](),
    )
    for term in equations.order:
        if isinstance(term, Quotient) and term.division.rounder.overflow == "saturate":
            alike[term.division.code, term.division.rounder.rounding].append(term)
    for terms in alike.values():
        if (count := min(len(terms), p.spare(like))) > 1:
            p.explain("Samples are far apart, so the quotients take turns on a divider.")
            pool, least = _dividers(p, terms, p.spare(like) // count), min(map(_shift, terms))
            found |= {
                term: partial(_shared_quotient, pool, term, _shift(term) - least, like)
                for term in terms
            }
    return found


def _dividers(p: Pipeline, terms: Sequence[Quotient], room: int) -> Pool:
    """The dividends are shifted so that one divider suits all. It has the widest limit."""
    least, first = min(map(_shift, terms)), terms[0].division
    ups = [_shift(term) - least for term in terms]
    above = _widest(
        (t.operands[0].low << up, t.operands[0].high << up)
        for t, up in zip(terms, ups, strict=True)
    )
    below = _widest((term.operands[1].low, term.operands[1].high) for term in terms)
    limit = Format.holding(*_widest((term.low, term.high) for term in terms), least)
    division = Division(first.code, 0, replace(first.rounder, fraction_bits=least, limit=limit))
    ratio = max(term.ratio << up for term, up in zip(terms, ups, strict=True))
    result = Word.spanning(limit)
    return Pool(
        p, "divider", [above, below], room, lambda a, b: quotient(p, division, a, b, ratio, result)
    )


def _shared_quotient(
    pool: Pool, term: Quotient, up: int, like: Node, name: str, a: Node, b: Node
) -> Node:
    y, limit = pool.use(a.shifted(up), b, like), term.division.rounder.limit
    y = limited(pool.p, name, y, limit, "saturate") if limit else y
    return pool.p.apply(name, lambda value: value, [y], (term.low, term.high), 0)
