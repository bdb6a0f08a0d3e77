# amaranth: UnusedElaboratable=no
"""Random Amaranth components, which use all that the language has, in two clock domains."""

import operator
import random

from amaranth.hdl import (
    Array,
    Cat,
    Const,
    DomainRenamer,
    EnableInserter,
    Module,
    Mux,
    ResetInserter,
    ResetSignal,
    Shape,
    Signal,
)
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory

DOMAINS = ("sync", "bus")
BINARY = [
    getattr(operator, name)
    for name in "add sub mul floordiv mod and_ or_ xor eq ne lt le gt ge".split()  # noqa: SIM905
]
UNARY = [
    operator.neg,
    operator.invert,
    abs,
    *map(operator.methodcaller, ("any", "all", "xor", "bool", "as_unsigned")),
]
NAMES = ("x", "x", "value", "end", "2nd", "a.b", "größe", "clk", "unused", "")


class RandomLogic(wiring.Component):
    """The output `y` shows every signal inside. A wire reads only what was made before it."""

    def __init__(self, seed):
        self.random = r = random.Random(seed)
        members = {f"in{k}": wiring.In(self.shape()) for k in range(4)}
        super().__init__(members | {"y": wiring.Out(1)})
        self.known = [getattr(self, name) for name in members]
        self.modules = [Module() for _ in range(r.randint(1, 4))]
        registers = [self.signal() for _ in range(6)]
        self.known += registers
        for _ in range(5):
            r.choice([self.wires, self.wires, self.machine, self.memory, self.struct])()
        for targets in (registers[:3], registers[3:5], registers[5:]):
            self.statements(r.choice(self.modules), r.choice(DOMAINS), targets)
        for k in reversed(range(1, len(self.modules))):
            self.attach(self.modules[k], r.choice(self.modules[:k]), f"part{k}")
        self.y = Signal(len(Cat(self.known)), name="y")
        self.modules[0].d.comb += self.y.eq(Cat(self.known))

    def elaborate(self, platform):
        return self.modules[0]

    def shape(self):
        return Shape(self.random.choice([1, 2, 3, 4, 5, 8, 13]), self.random.random() < 0.4)

    def const(self, shape):
        extreme = self.random.choice([0, 1, -1, 1 << shape.width - 1])
        return Const(self.random.choice([extreme, self.random.getrandbits(shape.width)]), shape)

    def signal(self):
        r, shape = self.random, self.shape()
        init = self.const(shape).value
        return Signal(shape, name=r.choice(NAMES), init=init, reset_less=r.random() < 0.3)

    def bits(self, width, depth=1):
        """Give an unsigned value of at most `width` bits."""
        return self.value(depth)[:width]

    def piece(self, value):
        start = self.random.randint(0, max(len(value) - 1, 0))
        return value[start : self.random.randint(start, len(value) + 1)]

    def value(self, depth=3):
        r = self.random
        if depth == 0 or r.random() < 0.15:
            others = [self.const(self.shape())] * 5 + [ResetSignal(r.choice(DOMAINS))]
            return r.choice(self.known if r.random() < 0.8 else others)

        def inner():
            return self.value(depth - 1)

        # Amaranth's simulator leaves stray bits above some results that it selects from.
        def whole():
            return inner() | Const(0, 0)

        makers = [
            *[lambda: r.choice(BINARY)(inner(), inner())] * 7,
            *[lambda: r.choice(UNARY)(inner())] * 3,
            lambda: Cat(inner(), self.known[0]).as_signed(),
            lambda: Cat(inner() for _ in range(r.randint(0, 3))),
            lambda: self.piece(inner()),
            lambda: Mux(inner(), inner(), inner()),
            lambda: inner() << r.choice([self.bits(3), r.randrange(5)]),
            lambda: inner() >> r.choice([self.bits(4), r.randrange(9)]),
            lambda: whole().bit_select(self.bits(4) + 0, r.randint(0, 5)),
            lambda: whole().word_select(self.bits(3) + 0, r.randint(1, 4)),
            lambda: self.element([inner() for _ in range(r.randint(1, 3))]),
            lambda: self.element([self.value(0) for _ in range(r.randint(4, 40))]),
            lambda: (subject := inner()).matches(*self.patterns(subject)),
        ]
        return r.choice(makers)()

    def element(self, words):
        index = self.bits(len(words).bit_length() + self.random.randint(-1, 1))
        return Array(words)[index].as_value()

    def patterns(self, subject):
        r, digits = self.random, self.random.choice(["01", "01", "01--"])
        return [
            "".join(r.choices(digits, k=len(subject))) for _ in range(r.choice([0, 1, 1, 1, 2]))
        ]

    def target(self, signals, depth=2):
        r = self.random
        if depth == 0 or r.random() < 0.5:
            return r.choice(signals)
        inner = self.target(signals, depth - 1)
        makers = [
            lambda: self.piece(inner),
            lambda: inner.as_unsigned(),
            lambda: Cat(self.piece(each) for each in r.sample(signals, min(len(signals), 2))),
            lambda: r.choice(signals).bit_select(self.bits(3) + 0, r.randint(1, 3)),
            lambda: r.choice(signals).word_select(self.bits(2) + 0, r.randint(1, 3)),
            lambda: self.element(r.choices(signals, k=3)),
        ]
        return r.choice(makers)()

    def statements(self, m, domain, targets, depth=2):
        r = self.random
        for _ in range(r.randint(depth == 2, 2) + (depth == 2)):
            kind = r.choice(["assign", "if", "switch"]) if depth else "assign"
            if kind == "assign":
                m.d[domain] += self.target(targets).eq(self.value())
            elif kind == "if":
                for arm in [m.If, *[m.Elif] * r.randint(0, 2)]:
                    with arm(self.bits(r.randint(1, 2), 2)):
                        self.statements(m, domain, targets, depth - 1)
                if r.random() < 0.5:
                    with m.Else():
                        self.statements(m, domain, targets, depth - 1)
            else:
                self.switch(m, domain, targets, depth)

    def switch(self, m, domain, targets, depth):
        r = self.random
        subject = r.choice([self.bits(3), Cat(self.known[0][0], self.bits(1)).as_signed()])
        with m.Switch(subject):
            for _ in range(r.randint(1, 3)):
                with m.Case(*self.patterns(subject)):
                    self.statements(m, domain, targets, depth - 1)
            if r.random() < 0.5:
                with m.Default():
                    self.statements(m, domain, targets, depth - 1)

    def wires(self):
        targets = [self.signal(), self.signal()]
        self.statements(self.random.choice(self.modules), "comb", targets)
        self.known += targets

    def machine(self):
        r, wire, register = self.random, self.signal(), self.signal()
        m, domain = r.choice(self.modules), r.choice(DOMAINS)
        states = r.sample(["IDLE", "wait", "2 go", "END", "x"], r.randint(1, 5))
        with m.FSM(init=r.choice(states), domain=domain) as fsm:
            for state in states:
                with m.State(state):
                    self.statements(m, "comb", [wire], 1)
                    self.statements(m, domain, [register], 1)
                    m.next = r.choice(states)
                    with m.If(self.bits(1)):
                        m.next = r.choice(states)
        self.known += [wire, register, fsm.ongoing(r.choice(states))]

    def struct(self):
        """Add a signal whose fields have different drivers, or none."""
        r, layout = self.random, data.StructLayout({name: self.shape() for name in "abc"})
        init = {name: self.const(field.shape).value for name, field in layout}
        view = Signal(layout, init=init)
        for name in r.sample("abc", r.randint(1, 3)):
            m, domain = r.choice(self.modules), r.choice(["comb", *DOMAINS])
            with m.If(self.bits(2)):
                m.d[domain] += view[name].eq(self.value())
        self.known += [view.a, view.b, view.c]

    def memory(self):
        r, m = self.random, self.random.choice(self.modules)
        shape, writers = r.choice([Shape(6), Shape(6), self.shape()]), r.randint(0, 2)
        # A RAM is undefined beyond its depth.
        depth = r.choice([1, 2, 8]) if writers else r.randint(1, 9)
        init = [] if writers else [self.const(shape).value for _ in range(depth)]
        m.submodules += (memory := Memory(shape=shape, depth=depth, init=init))
        grains = [None, 1, 2, 3] if shape == Shape(6) else [None]
        writes = [
            memory.write_port(domain=r.choice(DOMAINS), granularity=r.choice(grains))
            for _ in range(writers)
        ]
        for port in writes:
            m.d.comb += [each.eq(self.value(2)) for each in (port.addr, port.data, port.en)]
        for domain in r.choices(["comb", *DOMAINS], k=r.randint(1, 2)):
            seen = [port for port in writes if port.domain == domain and r.random() < 0.7]
            port = memory.read_port(domain=domain, transparent_for=seen)
            m.d[r.choice(["comb", "sync"])] += port.addr.eq(self.value(2))
            if domain != "comb" and r.random() < 0.5:
                m.d.comb += port.en.eq(self.value(1))
            self.known.append(port.data)

    def attach(self, part, parent, label):
        r = self.random
        for inserter in (EnableInserter, ResetInserter):
            if r.random() < 0.3:
                part = inserter({r.choice(DOMAINS): r.choice(self.known[:4])[0]})(part)
        if r.random() < 0.3:
            part = DomainRenamer({"sync": "bus", "bus": "sync"})(part)
        if r.random() < 0.5:
            parent.submodules[label] = part
        else:
            parent.submodules += part
