"""Windows. A result builds up in the state, so that a window may span any number of blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from beamdsp.models.blocks.window import Window, WindowBlock
from beamdsp.models.proof.stream import Word
from beamdsp.ports.c.code import at
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.pattern import pattern_triggers
from beamdsp.ports.c.rounding import clamped
from beamdsp.ports.c.values import Value


@dataclass(frozen=True)
class Reduction:
    """What a window does with one field."""

    low: int
    high: int
    neutral: int
    absorb: Callable[[Value, Callable[[str], Value], str, str], None]
    """Takes the new words, the total of a channel, and the first sample and the one to stop at."""
    finish: Callable[[Value], Value] = lambda total: total


class _Totals:
    """The running results of `turns` windows."""

    def __init__(
        self,
        f: Function,
        reductions: dict[str, Reduction],
        before: int,
        turns: int,
        length: Value | None = None,
    ) -> None:
        self.f, self.reductions, self.length = f, reductions, length
        self.x = {field: f.source(field, before) for field in reductions}
        self.stores = {
            field: f.member(f"{field}_totals", how.low, how.high, turns * f.channels)
            for field, how in reductions.items()
        }
        self.first = f"{f.channels} * turn + " * (turns > 1)

    def _total(self, field: str) -> Callable[[str], Value]:
        return lambda channel: at(self.stores[field], self.first + channel)

    def clear(self, length: Value | None = None) -> None:
        if self.length and length:
            self.f.assign(self.length, length)
        with self.f.each_channel() as channel:
            for field, how in self.reductions.items():
                self.f.assign(self._total(field)(channel), how.neutral)

    def absorb(self, first: str, stop: str) -> None:
        for field, how in self.reductions.items():
            how.absorb(self.x[field], self._total(field), first, stop)

    def give(self) -> None:
        with self.f.each_channel() as channel:
            for field, how in self.reductions.items():
                self.f.put(field, self.f.word_at("m"), how.finish(self._total(field)(channel)))
        self.f.line("m++;")


def reduce_windows(
    f: Function, block: WindowBlock, reductions: dict[str, Reduction], length: Value | None = None
) -> None:
    """Reduce each window. The member `length` gets the length of each that a trigger opens."""
    window, reductions = block.window, {field: reductions[field] for field in f.step.result.fields}
    f.start_count()
    if block.is_fixed:
        turns = math.ceil(window.length / math.floor(window.period))
        _periodic(f, window, turns, _Totals(f, reductions, 0, turns))
    else:
        _triggered(f, block, _Totals(f, reductions, window.pretrigger + window.overlap, 1, length))


def _periodic(f: Function, window: Window, turns: int, totals: _Totals) -> None:
    whole, part = divmod(window.period.numerator, window.period.denominator)
    scale, kept = (
        window.period.denominator,
        ["start", *["fraction"] * bool(part), *["turn"] * (turns > 1)],
    )
    saved = {name: f.member(name, -1, 1 << 30) for name in kept}
    f.unit.initial.append(f"{saved['start']} = {window.offset};")
    f.line("/* These describe the oldest window that is still open, or the next to open. */")
    f.line(f"int32_t {', '.join(f'{name} = {member}' for name, member in saved.items())};")
    with f.block("while (start < n)"):
        f.line(f"const int ends = start + {window.length} <= n;")
        f.line("const int first = start < 0 ? 0 : (int)start;")
        f.line(f"const int stop = ends ? (int)start + {window.length} : n;")
        with f.block("if (start >= 0)"):
            totals.clear()
        totals.absorb("first", "stop")
        with f.block("if (ends)"):
            totals.give()
        f.line(f"start += {whole};")
        if part:
            f.line(f"if ((fraction += {part}) >= {scale}) fraction -= {scale}, start++;")
        if turns > 1:
            f.line(f"turn = (turn + 1) % {turns};")
        f.line(f"if (ends) {', '.join(f'{member} = {name}' for name, member in saved.items())};")
    f.line(f"{saved['start']} -= n;")


def _triggered(f: Function, block: WindowBlock, totals: _Totals) -> None:
    """Windows that overlap are triggered late, and take their first samples from the history."""
    window, left = block.window, f.member("left", -1, 1 << 30)
    before, span = window.pretrigger + window.overlap, f.constant(window.span - window.overlap)
    if block.is_retunable:
        span = clamped(f, "length", f.coefficient(block.length), block.shortest, block.longest)
        span -= before
    is_pattern = window.trigger == "external" and (window.count or block.offset)
    hits = pattern_triggers(f, block, span) if is_pattern else _hits(f, block)
    with f.block("for (int now = 0; now < n;)"):
        with f.block(f"if (!{left})"):
            f.line(f"while (now < n && !{hits}[now]) now++;")
            f.line("if (now == n) break;")
            f.assign(left, span)
            totals.clear(span + before)
            if before:
                totals.absorb(f"now - {before}", "now")
        f.line(f"const int stop = {left} < n - now ? now + (int){left} : n;")
        totals.absorb("now", "stop")
        f.line(f"{left} -= stop - now;")
        f.line("now = stop;")
        with f.block(f"if (!{left})"):
            totals.give()


def _hits(f: Function, block: WindowBlock) -> Value:
    """Fills in, for each sample, whether it would open a window."""
    window, hits = block.window, f.member("hits", 0, 1, f.frames)
    with f.block("for (int t = 0; t < n; t++)"):
        if window.trigger == "external":
            f.line(f"{hits}[t] = {at(f.marker, 't')};")
        elif window.trigger == "periodic":
            step, scale = window.period.as_integer_ratio()
            place = f.member("place", -1, 1 << 62)  # in parts of a sample
            f.unit.initial.append(f"{place} = {scale - 1};")
            f.line(f"{hits}[t] = {place} / {scale} == {f.coefficient(block.offset)};")
            f.line(f"if (({place} += {scale}) >= {step}) {place} -= {step};")
        else:
            f.line("int hit = 0;")
            with f.each_channel():
                for field, code in zip(
                    f.step.source.fields, block.thresholds(f.step.source), strict=False
                ):
                    x, level = at(f.source(field), f.word_at("t")), f.coefficient(code)
                    if x.high >= level.low:
                        f.line(f"hit |= {x.compare('>=', level)};")
                    if x.low < 0 and x.low <= -level.low:
                        f.line(
                            f"hit |= {x.compare('<=', -code if isinstance(code, int) else -level)};"
                        )
            f.line(f"{hits}[t] = (int8_t)hit;")
    return hits


def summation(f: Function, word: Word, length: int) -> Reduction:
    """Give the reduction that adds up to so many samples."""

    def absorb(x: Value, total: Callable[[str], Value], first: str, stop: str) -> None:
        with f.each_channel(scoped=True) as channel:
            running = f.variable("sum", total(channel), total(channel).low, total(channel).high)
            with f.block(f"for (int t = {first}; t < {stop}; t++)"):
                f.accumulate(running, at(x, f.word_at("t")))
            f.assign(total(channel), running)

    return Reduction(length * word.low, length * word.high, 0, absorb)
