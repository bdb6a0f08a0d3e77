"""Builds what Amaranth has and the netlist lacks, from the netlist's few kinds of value."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise

from beamdsp.gateware.netlist.bits import is_wiring
from beamdsp.gateware.netlist.errors import UnsupportedError
from beamdsp.gateware.netlist.modules import Wire
from beamdsp.gateware.netlist.statements import (
    Assign,
    Branch,
    Statement,
    assignments,
    conditions,
    split,
)
from beamdsp.gateware.netlist.values import (
    Cast,
    Choice,
    Const,
    Net,
    Value,
    choice,
    common_shape,
    concat,
    constant,
    operation,
    sliced,
)

# An array of more words is halved by the top bit of its index, so its multiplexers form a tree.
_MOST_WORDS_IN_A_ROW = 16
_MOST_BITS_OF_A_SHIFT = 16
ZERO = constant(0, 1)


def matches(subject: Value, patterns: Sequence[str]) -> Value:
    """Give the bit that says whether `subject` fits any of `patterns`, in which - is any bit."""
    tests = [_matches(subject, pattern) for pattern in patterns]
    return tests[0] if len(tests) == 1 else operation("r|", concat(tests))


def _matches(subject: Value, pattern: str) -> Value:
    places = [place for place, digit in enumerate(reversed(pattern)) if digit != "-"]
    digits = pattern.replace("-", "")
    if not digits:
        return constant(1, 1)
    if subject.signed or len(places) < subject.width:
        subject = concat([sliced(subject, place, 1) for place in places])
    if digits == "1" and not (isinstance(subject, Net) and subject.states):
        return subject
    return operation("==", subject, constant(int(digits, 2), len(digits)))


def indexed(index: Value, words: Sequence[Value], beyond: Value) -> Value:
    """Give the word at `index`, or `beyond` if there is none."""
    if len(words) > _MOST_WORDS_IN_A_ROW:
        top = index.width - 1
        rest, halves = sliced(index, 0, top), (words[: 1 << top], words[1 << top :])
        lower, upper = (indexed(rest, half, beyond) for half in halves)
        return choice([sliced(index, top, 1)], [upper], lower)
    if len(words) == 1 << index.width:
        *words, beyond = words
    tests = [operation("==", index, constant(k, index.width)) for k in range(len(words))]
    return choice(tests, words, beyond)


def shaped(value: Value, width: int, signed: bool) -> Value:
    """Give `value` in another shape, which holds it."""
    if (value.width, value.signed) == (width, signed):
        return value
    return Cast(width, signed, sliced(value, 0, width) if value.width > width else value)


def shifted(operator: str, value: Value, places: Value) -> Value:
    if operator == "<<" and places.width > _MOST_BITS_OF_A_SHIFT:
        raise UnsupportedError(
            f"a shift by a number of {places.width} bits", "give it only the bits that it needs"
        )
    shift = operation(operator, value, places)
    if not value.width:
        return constant(0, shift.width)
    if not isinstance(places, Const):
        return shift
    if operator == "<<":
        moved: Value = concat([constant(0, places.value), value])
    elif places.value < value.width or value.signed:
        start = min(places.value, value.width - 1)
        moved = sliced(value, start, value.width - start)
    else:
        moved = ZERO
    return shaped(shaped(moved, moved.width, value.signed), shift.width, shift.signed)


class Logic:
    """This collects the wires of one module, among them those that name a value for reuse."""

    def __init__(self) -> None:
        self.wires: list[Wire] = []

    def named(self, value: Value, name: str) -> Value:
        """Give `value` in a form that can be read many times without repeating its logic."""
        if is_wiring(value):
            return value
        self.wires.append(Wire(Net(value.width, value.signed, name), value))
        return self.wires[-1].net

    def selected(self, value: Value, offset: Value, width: int, stride: int) -> Value:
        """Give `width` bits of `value`, from `offset` times `stride` on."""
        if stride == 1:
            return sliced(shifted(">>", value, offset), 0, width)
        value, offset = self.named(value, "words"), self.named(offset, "index")
        starts = range(0, min(value.width, stride << offset.width), stride)
        words = [sliced(value, start, width) for start in starts]
        beyond = sliced(value, value.width, width) if value.signed else constant(0, width)
        return indexed(offset, words, beyond)

    def divided(self, operator: str, dividend: Value, divisor: Value) -> Value:
        """Give Amaranth's `//` or `%`, which round down, and are 0 if the divisor is."""
        if isinstance(divisor, Const) and divisor.value == 0:
            return ZERO
        if isinstance(divisor, Const) and divisor.value > 0 and divisor.value.bit_count() == 1:
            places = divisor.value.bit_length() - 1
            if operator == "%":
                return sliced(dividend, 0, places) if places else ZERO
            return shifted(">>", dividend, constant(places, places.bit_length()))
        dividend, divisor = self.named(dividend, "dividend"), self.named(divisor, "divisor")
        width, signed = common_shape([dividend, divisor])
        # The most negative number over -1 needs one more bit.
        a, b = (shaped(x, width + signed, signed) for x in (dividend, divisor))
        result: Value = operation("%" if operator == "%" else "/", a, b)
        if signed:
            rest = self.named(operation("%", a, b), "remainder")
            signs = operation("^", *(sliced(x, width, 1) for x in (rest, b)))
            was_rounded_up = operation("&", operation("r|", rest), signs)
            if operator == "%":
                result = choice([was_rounded_up], [operation("+", rest, b)], rest)
            else:
                result = operation("-", result, was_rounded_up)
        return result if isinstance(divisor, Const) else choice([divisor], [result], ZERO)

    def drive(self, statements: Sequence[Statement]) -> None:
        """Add one wire for each net that these combinational statements assign."""
        for net, own in split(statements, lambda each: [(each.net, each)]).items():
            if isinstance(last := own[-1], Assign) and last.is_whole:
                self.wires.append(Wire(net, last.value))
            else:
                self.wires.append(Wire(net, self._joined(net, own)))

    def _joined(self, net: Net, statements: Sequence[Statement]) -> Value:
        """Give the value of `net`, in runs of bits that are always assigned together."""
        ends = (end for x in assignments(statements) for end in (x.start, x.start + x.width))
        cuts = sorted({0, net.width, *ends})

        def runs(each: Assign) -> Iterator[tuple[int, Assign]]:
            own = cuts[bisect_left(cuts, each.start) : cuts.index(each.start + each.width) + 1]
            whole = each.value if len(own) == 2 else self.named(each.value, f"{net.name}_whole")
            for start, stop in pairwise(own):
                part = whole if len(own) == 2 else sliced(whole, start - each.start, stop - start)
                yield start, Assign(net, start, stop - start, part)

        by_start, values = split(statements, runs), []
        for start, stop in pairwise(cuts):
            default = constant(net.init >> start, stop - start)
            values.append((self._after(by_start.get(start, ()), default, net.name), stop - start))
        if len(values) == 1:
            return values[0][0]
        return concat([sliced(value, 0, width) for value, width in values])

    def _after(self, statements: Sequence[Statement], before: Value, name: str) -> Value:
        """Give the value that a run of bits has after `statements`."""

        def step(value: Value, statement: Statement) -> Value:
            if isinstance(statement, Assign):
                return statement.value
            if _ways_past(statement) > 1:
                value = self.named(value, f"{name}_default")
            tests = conditions(statement)
            options = [self._after(arm.body, value, name) for arm in statement.arms]
            otherwise = options.pop() if len(options) > len(tests) else value
            if isinstance(otherwise, Choice):  # one long choice keeps the tree shallow
                tests, options = [*tests, *otherwise.tests], [*options, *otherwise.options]
                otherwise = otherwise.otherwise
            return choice(tests, options, otherwise)

        return reduce(step, statements, before)


def _ways_past(branch: Branch) -> int:
    """Count the ways through `branch` that may meet no assignment."""
    ways = int(branch.arms[-1].condition is not None)
    for arm in branch.arms:
        inner = [statement for statement in arm.body if isinstance(statement, Branch)]
        if len(inner) == len(arm.body):
            ways += max(map(_ways_past, inner), default=1)
    return ways
