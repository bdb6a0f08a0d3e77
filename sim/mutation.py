"""Plants single faults in generated Verilog, to measure what the regression catches."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from random import Random

_OPERATORS = {
    " + ": " - ",
    " - ": " + ",
    " * ": " + ",
    " & ": " | ",
    " | ": " & ",
    " ^ ": " | ",
    " == ": " != ",
    " != ": " == ",
    " >= ": " > ",
    " > ": " >= ",
    " < ": " <= ",
    "(|": "(&",
    "(&": "(|",
    "~": "",
}
# Comments, directives, declarations, power-up values and the list of unused bits are not logic.
_NOT_LOGIC = re.compile(
    r"//.*|^`.*|^module [^;]*;|^  (?:wire|reg) [^;]*;|^  initial begin \w+ = [\s\S]*?\send$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Fault:
    kind: str
    start: int
    stop: int
    replacement: str

    def planted_in(self, verilog: str) -> str:
        return verilog[: self.start] + self.replacement + verilog[self.stop :]

    def module(self, verilog: str) -> str:
        return re.findall(r"(?m)^module (\w+)", verilog[: self.start])[-1]

    def target(self, verilog: str) -> str:
        """The signal that the faulty statement, or the first after a faulty condition, sets."""
        statement = verilog.rfind(";", 0, self.start + 1)
        found = re.search(r"(\w+)(?:\[.*?\])? <?=\s|\.(\w+)\(", verilog[statement:])
        assert found
        return found[1] or found[2]

    def describe(self, verilog: str) -> str:
        line = verilog.count("\n", 0, self.start) + 1
        before = verilog[self.start : self.stop].strip()
        return f"line {line}: `{before}` to `{self.replacement.strip() or ' '}`"


def _operators(logic: str, verilog: str, random: Random) -> Iterator[Fault]:
    for found in re.finditer("|".join(map(re.escape, _OPERATORS)), logic):
        yield Fault("operator", *found.span(), _OPERATORS[found[0]])


def _constants(logic: str, verilog: str, random: Random) -> Iterator[Fault]:
    """One bit is flipped, and half of the time the last, which is the hardest to see."""
    for found in re.finditer(r"(\d+)'(s?)([bdh])([0-9a-f]+)", logic):
        width, value = int(found[1]), int(found[4], {"b": 2, "d": 10, "h": 16}[found[3]])
        bit = random.choice([0, random.randrange(width)])
        yield Fault("constant", *found.span(), f"{width}'{found[2]}d{value ^ 1 << bit}")


def _bit_indices(logic: str, verilog: str, random: Random) -> Iterator[Fault]:
    """A selection moves by one bit, within its word."""
    for module in re.finditer(r"(?ms)^module .*?^endmodule", verilog):
        declared = re.findall(r"\[(\d+):0\] +(\w+) *[;,\n/]", module[0])
        top_bits = {name: int(top) for top, name in declared}
        for found in re.compile(r"(\w+)\[(\d+)(?::(\d+))?\]").finditer(logic, *module.span()):
            if found[1] not in top_bits:
                continue
            high, low = int(found[2]), int(found[3] or found[2])
            steps = [
                step for step in (-1, 1) if low + step >= 0 and high + step <= top_bits[found[1]]
            ]
            if steps:
                step = random.choice(steps)
                bits = f"{high + step}:{low + step}" if found[3] else f"{high + step}"
                yield Fault("bit index", *found.span(), f"{found[1]}[{bits}]")


def _enables(logic: str, verilog: str, random: Random) -> Iterator[Fault]:
    for found in re.finditer(r"(?m)^    if \((?!rst\))(.*?)\) (?:begin$|\w+(?:\[.*\])? <=)", logic):
        yield Fault("dropped enable", *found.span(1), "1'b1")


def _resets(logic: str, verilog: str, random: Random) -> Iterator[Fault]:
    for block in re.finditer(r"(?s)    if \(rst\) begin\n.*?\n    end", logic):
        for found in re.compile(r"\w+ <= [^;]*;").finditer(logic, *block.span()):
            # No beat is taken during a reset, so this register is cleared without one.
            if not found[0].startswith("taken_d1 "):
                yield Fault("dropped reset", *found.span(), "")


KINDS: dict[str, Callable[[str, str, Random], Iterator[Fault]]] = {
    "operator": _operators,
    "constant": _constants,
    "bit index": _bit_indices,
    "dropped enable": _enables,
    "dropped reset": _resets,
}


def faults(verilog: str, each: int, seed: str) -> list[Fault]:
    """Up to `each` faults of every kind, at places that `seed` chooses."""
    logic = _NOT_LOGIC.sub(lambda found: re.sub(r".", " ", found[0]), verilog)
    chosen = []
    for kind, find in KINDS.items():
        random = Random(f"{seed} {kind}")
        found = list(find(logic, verilog, random))
        random.shuffle(found)
        chosen += found[:each]
    return chosen
