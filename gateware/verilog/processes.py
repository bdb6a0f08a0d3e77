"""Writes the registers of a module as `always` blocks."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from beamdsp.gateware.netlist.modules import Domain, Process
from beamdsp.gateware.netlist.statements import Assign, Branch, Statement, assignments, split
from beamdsp.gateware.netlist.values import Const, Net
from beamdsp.gateware.verilog.expressions import Expressions
from beamdsp.gateware.verilog.text import literal, wrapped


class _Place(NamedTuple):
    """The registers of one place share an `always` block."""

    paragraph: int
    resets_at_once: bool


class _Update(NamedTuple):
    registers: list[Net]
    condition: str
    lines: list[str]


def clock_edge(domain: Domain, expressions: Expressions) -> str:
    return f"{'pos' if domain.on_rising_edge else 'neg'}edge {expressions.sized(domain.clock, 1)}"


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _under(condition: str, lines: list[str]) -> list[str]:
    return [f"if ({condition}) begin", *_indented(lines), "end"] if condition else lines


def _gathered(updates: list[_Update]) -> list[str]:
    """Gather the updates by their condition, as far as the last one of a register still wins."""
    blocks: list[tuple[str, list[str]]] = [("", [])]
    by_condition, by_register = {"": 0}, dict[Net, int]()
    for registers, condition, lines in updates:
        if by_condition.get(condition, -1) < max(by_register.get(net, 0) for net in registers):
            by_condition[condition] = len(blocks)
            blocks.append((condition, []))
        by_register |= dict.fromkeys(registers, by_condition[condition])
        blocks[by_condition[condition]][1].extend(lines)
    return [line for condition, lines in blocks for line in _under(condition, lines)]


class ProcessWriter:
    """This writes one process, as a block for each paragraph that `home` puts a register in."""

    def __init__(self, process: Process, expressions: Expressions, home: Callable[[Net], int]):
        self.process, self.domain, self.home = process, process.domain, home
        self.expressions, self.names = expressions, expressions.names

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        updates = defaultdict[_Place, list[_Update]](list)
        for place, update in self._updates(self.process.statements, ()):
            updates[place].append(update)
        for place, own in updates.items():
            yield place.paragraph, self._block(own, place.resets_at_once)

    def _block(self, updates: list[_Update], resets_at_once: bool) -> list[str]:
        """Write plain assignments first, then one block for each condition, and the reset."""
        unique = dict.fromkeys(net for update in updates for net in update.registers)
        registers, name = sorted(unique, key=lambda net: net.order), self.names.of
        self.names.kinds |= dict.fromkeys(registers, "reg")
        events, body = clock_edge(self.domain, self.expressions), _gathered(updates)
        cleared = [net for net in registers if self.domain.clears(net)]
        if self.domain.reset and cleared:
            reset = self.expressions.sized(self.domain.reset, 1)
            clear = _under(reset, [f"{name(r)} <= {self.names.code(r, r.init)};" for r in cleared])
            if resets_at_once:
                events += f" or posedge {reset}"
                body = [*clear[:-1], "end else begin", *_indented(body), "end"]
            else:
                body += clear
        lines = [text for line in body for text in wrapped(f"    {line}")]
        # These only spare a simulation its X bits before the first reset. No core relies on them.
        starts = [f"{name(r)}\1=\1{r.init and literal(r.init, r.width)};" for r in registers]
        initial = wrapped(f"  initial begin {' '.join(starts)} end")
        return [f"  always @({events}) begin", *lines, "  end", *initial]

    def _placed(self, each: Assign) -> list[tuple[_Place, Assign]]:
        resets_at_once = self.domain.resets_at_once and self.domain.clears(each.net)
        return [(_Place(self.home(each.net), resets_at_once), each)]

    def _updates(
        self, statements: Iterable[Statement], enables: tuple[str, ...]
    ) -> Iterator[tuple[_Place, _Update]]:
        """Yield the statements, with the tests of each lone `if` around them as one condition."""
        condition = f"({') && ('.join(enables)})" if len(enables) > 1 else "".join(enables)
        for statement in statements:
            if isinstance(statement, Branch) and len(statement.arms) == 1:
                (arm,) = statement.arms
                assert arm.condition
                test = self.expressions.sized(arm.condition, 1)
                yield from self._updates(arm.body, (*enables, test))
                continue
            for place, own in split([statement], self._placed).items():
                registers = [each.net for each in assignments(own)]
                yield place, _Update(registers, condition, self._lines(own))

    def _lines(self, statements: Sequence[Statement]) -> list[str]:
        lines = []
        for each in statements:
            if isinstance(each, Assign):
                lines.append(self._assignment(each))
            else:
                lines += self._case(each) if each.subject and len(each.arms) > 1 else self._if(each)
        return lines

    def _assignment(self, each: Assign) -> str:
        if each.net.states and each.is_whole and isinstance(each.value, Const):
            value = self.names.code(each.net, each.value.value)
        else:
            value = self.expressions.assigned(each.value, each.width)
        return f"{self.expressions.selection(each.net, each.start, each.width)} <= {value};"

    def _if(self, branch: Branch) -> list[str]:
        lines: list[str] = []
        for arm in branch.arms:
            test = f"if ({self.expressions.sized(arm.condition, 1)}) " if arm.condition else ""
            lines.append(f"{'end else ' if lines else ''}{test}begin")
            lines += _indented(self._lines(arm.body))
        return [*lines, "end"]

    def _case(self, branch: Branch) -> list[str]:
        subject, lines = branch.subject, []
        assert subject

        def label(pattern: str) -> str:
            if "-" in pattern:
                return f"{subject.width}'b{pattern.replace('-', '?')}"
            if isinstance(subject, Net):
                return self.names.code(subject, int(pattern, 2))
            return literal(int(pattern, 2), subject.width)

        for arm in branch.arms:
            labels, body = ", ".join(map(label, arm.patterns)) or "default", self._lines(arm.body)
            if len(body) > 1:
                lines += [f"{labels}: begin", *_indented(body), "end"]
            else:
                lines.append(f"{labels}: {body[0] if body else ';'}")
        if branch.arms[-1].condition:
            lines.append("default: ;")
        has_any_bit = any("-" in pattern for arm in branch.arms for pattern in arm.patterns)
        head = f"case{'z' * has_any_bit} ({self.expressions.sized(subject, subject.width)})"
        return [head, *_indented(lines), "endcase"]
