"""Reads Amaranth's syntax tree: the values and the statements of one module."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

from amaranth.hdl import _ast as ast

from beamdsp.gateware.netlist.bits import is_wiring
from beamdsp.gateware.netlist.errors import UnsupportedError
from beamdsp.gateware.netlist.logic import ZERO, Logic, indexed, matches, shaped, shifted
from beamdsp.gateware.netlist.modules import Domain
from beamdsp.gateware.netlist.statements import Arm, Assign, Branch, Statement, trimmed
from beamdsp.gateware.netlist.values import (
    NOTHING,
    SHIFTS,
    Cast,
    Const,
    Net,
    Slice,
    Value,
    choice,
    common_shape,
    concat,
    operation,
    parts_of,
    sliced,
)

Case = tuple[tuple[str, ...] | None, list[Statement]]
"""A case has its patterns, or None if it is the default, and its statements."""


class Signals:
    """This gives each signal of a design its one net."""

    def __init__(self) -> None:
        self._nets: dict[int, Net] = {}
        self.state_tests: dict[int, Any] = {}
        """The nameless signal of each `fsm.ongoing` is read as the comparison that drives it."""

    def net(self, signal: Any, *, is_clocking: bool = False) -> Net:
        if id(signal) not in self._nets:
            shape = signal.shape()
            self._nets[id(signal)] = Net(
                shape.width,
                shape.signed,
                signal.name,
                signal.init,
                signal.reset_less,
                signal.duid,
                signal.attrs,
                _states(signal),
                is_clocking,
                signal,
            )
        return self._nets[id(signal)]

    def note_state_tests(self, statements: Sequence[Any]) -> None:
        """Find the tests of states, which Amaranth puts last among the combinational statements."""
        for each in reversed(statements):
            is_nameless = isinstance(each, ast.Assign) and getattr(each.lhs, "name", None) == ""
            if not (is_nameless and getattr(each.rhs, "operator", None) == "=="):
                break
            state = each.rhs.operands[0]
            if isinstance(state, ast.Signal) and _states(state):
                self.state_tests[id(each.lhs)] = each.rhs


def _states(signal: Any) -> dict[int, str]:
    """Give the names of the states, if `m.FSM` made this signal. Its decoder gives NAME/CODE."""
    states: dict[int, str] = {}
    if signal.decoder and signal.decoder.__module__ == "amaranth.hdl._dsl":
        with suppress(KeyError):
            for code in range(1 << len(signal)):
                states[code] = signal.decoder(code).rpartition("/")[0]
    return states


class Reader:
    """A reader lowers the values and statements of one module, and notes the nets they read."""

    def __init__(self, signals: Signals, domain: Callable[[str], Domain], logic: Logic) -> None:
        self._signals, self._domain, self._logic = signals, domain, logic
        self._values: dict[int, Value] = {}
        self.read: list[Net] = []

    def value(self, node: Any) -> Value:
        if id(node) not in self._values:
            value = self._value(node)
            self._values[id(node)] = value = value if value.width else NOTHING
            if isinstance(value, Net) and value.origin is not None:
                self.read.append(value)
        return self._values[id(node)]

    def _value(self, node: Any) -> Value:
        kind = type(node)
        if kind is ast.Signal:
            test = self._signals.state_tests.get(id(node))
            return self._signals.net(node) if test is None else self.value(test)
        if kind is ast.Const:
            return Const(node.shape().width, node.shape().signed, node.value)
        if kind is ast.Slice:
            return Slice(node.stop - node.start, False, self.value(node.value), node.start)
        if kind is ast.Concat:
            return concat([*map(self.value, node.parts)])
        if kind is ast.Operator:
            return self._operation(node, *map(self.value, node.operands))
        if kind is ast.SwitchValue:
            return self._choice(self.value(node.test), node.cases)
        if kind is ast.Part:
            value, offset = self.value(node.value), self.value(node.offset)
            return self._logic.selected(value, offset, node.width, node.stride)
        if kind in (ast.ClockSignal, ast.ResetSignal):
            return self._clocking(node) or ZERO
        raise UnsupportedError(f"the value {node!r} {_place(node)}")

    def _clocking(self, node: Any) -> Net | None:
        domain = self._domain(node.domain)
        if type(node) is ast.ClockSignal:
            return domain.clock
        if domain.reset is None and not node.allow_reset_less:
            raise UnsupportedError(f"the reset of the domain {node.domain!r}, which has none,")
        return domain.reset

    def _operation(self, node: Any, *operands: Value) -> Value:
        operator, first, last = node.operator, operands[0], operands[-1]
        if operator in ("u", "s"):
            return Cast(first.width, operator == "s", first)
        if operator in SHIFTS:
            return shifted(operator, first, last)
        if operator in ("//", "%"):
            shape = node.shape()
            return shaped(self._logic.divided(operator, first, last), shape.width, shape.signed)
        return operation("r|" if operator == "b" else operator, *operands)

    def _choice(self, test: Value, cases: Sequence[Any]) -> Value:
        """Lower a `Mux`, or an element of an `Array`."""
        patterns, words = [case[0] for case in cases], [self.value(case[1]) for case in cases]
        if patterns == [("0" * test.width,), None]:
            return choice([test], [words[1]], words[0])
        codes = [int("0" + "".join(each), 2) for each in patterns if each]
        if None in patterns or codes != list(range(len(codes))):
            raise UnsupportedError("a choice that is neither a Mux nor an Array")
        index = self._logic.named(sliced(test, 0, test.width), "index")
        return shaped(indexed(index, words[: len(codes)], ZERO), *common_shape([NOTHING, *words]))

    def statements(self, nodes: Iterable[Any], *, is_clocked: bool) -> list[Statement]:
        lowered: list[Statement] = []
        for node in nodes:
            if type(node) is ast.Switch:
                lowered += self._switch(node, is_clocked)
            elif type(node) is not ast.Assign:
                what = node.kind.name if isinstance(node, ast.Property) else type(node).__name__
                raise UnsupportedError(f"the {what} {_place(node)}", "leave it to a test bench")
            elif id(node.lhs) not in self._signals.state_tests:
                lowered += self._assign(node.lhs, 0, len(node.lhs), self.value(node.rhs))
        return lowered

    def _switch(self, node: Any, is_clocked: bool) -> list[Statement]:
        cases = [(each[0], self.statements(each[1], is_clocked=is_clocked)) for each in node.cases]
        if not _is_if(node):
            return self._case(self.value(node.test), cases)
        tests: list[Value | None] = []
        for test in map(self.value, node.test.parts):
            # Each wire that the branch drives reads the test again.
            is_cheap = is_clocked or all(map(is_wiring, parts_of(test)))
            tests.append(test if is_cheap else self._logic.named(test, "condition"))
        pairs = zip([*tests, None], cases, strict=False)
        return trimmed(Branch(tuple(Arm(test, tuple(body)) for test, (_, body) in pairs)))

    def _case(self, subject: Value, cases: Iterable[Case]) -> list[Statement]:
        subject, arms = self._logic.named(subject, "subject"), []
        for patterns, body in cases:
            if patterns is None or "-" * subject.width in patterns:
                arms.append(Arm(None, tuple(body)))
                break
            if patterns:
                arms.append(Arm(matches(subject, patterns), tuple(body), patterns))
        every = [pattern for arm in arms for pattern in arm.patterns]
        is_parallel = len(set(every)) == len(every) and "-" not in "".join(every)
        return trimmed(Branch(tuple(arms), subject, is_parallel))

    def _assign(self, target: Any, start: int, width: int, value: Value) -> list[Statement]:
        """Give `value` to `width` bits of `target` from `start` on, as far as it has them."""
        kind, width = type(target), min(width, len(target) - start)
        if width <= 0:
            return []
        if kind is ast.Signal:
            return [Assign(self._signals.net(target), start, width, value)]
        if kind is ast.Slice:
            return self._assign(target.value, target.start + start, width, value)
        if kind is ast.Operator and target.operator in ("u", "s"):
            return self._assign(target.operands[0], start, width, value)
        if kind in (ast.ClockSignal, ast.ResetSignal) and (net := self._clocking(target)):
            return [Assign(net, start, width, value)]
        value = self._logic.named(value, "value")
        if kind is ast.Concat:
            return self._assign_parts(target.parts, start, width, value)
        if kind is ast.SwitchValue:
            cases = [(each[0], self._assign(each[1], start, width, value)) for each in target.cases]
            return self._case(self.value(target.test), cases)
        if kind is ast.Part:
            offset = self.value(target.offset)
            lows = range(0, min(len(target.value), target.stride << offset.width), target.stride)
            bodies = (self._assign(target.value, low + start, width, value) for low in lows)
            cases = [((_binary(k, offset.width),), body) for k, body in enumerate(bodies)]
            return self._case(offset, cases)
        raise UnsupportedError(f"the assignment to {target!r}")

    def _assign_parts(
        self, parts: Iterable[Any], start: int, width: int, value: Value
    ) -> list[Statement]:
        lowered, bottom = list[Statement](), 0
        for part in parts:
            low, high = max(start, bottom), min(start + width, bottom + len(part))
            if low < high:
                share = sliced(value, low - start, high - low)
                lowered += self._assign(part, low - bottom, high - low, share)
            bottom += len(part)
        return lowered


def _is_if(switch: Any) -> bool:
    """Tell whether `m.If` made this. Its test has a bit for each arm, and `m.Else` has none."""
    if type(switch.test) is not ast.Concat:
        return False
    count = len(switch.test.parts)
    wanted = [(("1" + "-" * k).rjust(count, "-"),) for k in range(count)]
    is_one_each = all(len(part) == 1 for part in switch.test.parts)
    return is_one_each and [case[0] for case in switch.cases] in (wanted, [*wanted, None])


def _binary(number: int, width: int) -> str:
    return f"{number:0{width}b}" if width else ""


def _place(node: Any) -> str:
    return "at {}:{}".format(*node.src_loc)
