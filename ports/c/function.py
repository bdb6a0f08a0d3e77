"""One C function of a port: a block, with the roundings that follow it.

Each field of a signal has its own buffer, in which the channels are interleaved. A filter on C
channels is then the same filter with every delay C times as long, on one flat array, and a
compiler's vector instructions work across time and across channels alike.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.proof.stream import Word
from beamdsp.ports.c.code import Buffer, Code, Unit, at, comment, times
from beamdsp.ports.c.expression import requantize
from beamdsp.ports.c.values import Value


@dataclass(frozen=True)
class Flow:
    """A flow is a stream in a program."""

    buffers: dict[str, Buffer]
    channels: int
    count: str
    """This variable of `process` counts its new samples."""
    markers: Buffer | None = None

    @property
    def frames(self) -> int:
        """It has at most this many new samples."""
        return next(iter(self.buffers.values())).capacity // self.channels


class Function(Code):
    """Takes `n` samples from `inputs`, and returns how many it put in `outputs`."""

    def __init__(self, unit: Unit, steps: Sequence[Step], flow: Flow) -> None:
        super().__init__(unit, steps[0].block.name)
        self.steps, self.step, self.frames = steps, steps[0], flow.frames
        self.inputs = {field: flow.buffers[field] for field in self.step.source.fields}
        self._markers = flow.markers
        self.channels = self.step.source.channels
        self.outputs: dict[str, Buffer] = {}
        self.pointers: dict[str, tuple[Buffer, bool]] = {}
        """Each local pointer: its buffer, and whether the function writes there."""
        self.lines_kept: list[Buffer] = []
        """Its own buffers, which it looks back on."""
        self.count = "n"

    @property
    def words(self) -> str:
        """The number of new words in each input buffer."""
        return times(self.channels, "n")

    def word_at(self, sample: str) -> str:
        """The place of channel `c` of a sample."""
        return sample if self.channels == 1 else f"{self.channels} * {sample} + c"

    @contextmanager
    def each_channel(self, *, scoped: bool = False) -> Iterator[str]:
        if self.channels == 1:
            with self.block("") if scoped else nullcontext():
                yield "0"
            return
        with self.block(f"for (int c = 0; c < {self.channels}; c++)"):
            yield "c"

    def scope(self) -> AbstractContextManager[None]:
        """Keeps the names of one field's code from those of the next."""
        return self.block("") if len(self.inputs) > 1 else nullcontext()

    def start_count(self) -> None:
        """From here on, `m` counts the results."""
        self.line("m = 0;" if self.count == "m" else "int m = 0;")
        self.count = "m"

    def _pointer(self, name: str, buffer: Buffer, *, writes: bool) -> Value:
        self.pointers[name] = buffer, writes
        return self.value(name, buffer.low, buffer.high)

    def source(self, field: str, history: int = 0) -> Value:
        """The new words of a field, with `history` earlier samples at negative places."""
        buffer = self.inputs[field]
        buffer.history = max(buffer.history, history * self.channels)
        return self._pointer("x" if len(self.inputs) == 1 else f"x_{field}", buffer, writes=False)

    @property
    def marker(self) -> Value:
        """This points at the marker of each new sample."""
        assert self._markers
        return self._pointer(MARKER, self._markers, writes=False)

    def own_line(self, role: str, word: Word, history: int) -> Value:
        """A buffer for values that the function itself looks back on."""
        capacity = self.frames * self.channels
        buffer = Buffer(
            f"{self.name}_{role}", word.low, word.high, capacity, history * self.channels
        )
        self.lines_kept.append(buffer)
        return self._pointer(role, buffer, writes=True)

    def put(self, field: str, index: str, x: Value, *, rounded: bool = False) -> None:
        """Round a result of the block as the following steps say, and store it.

        With `rounded`, the first of those steps has only its limit left to apply.
        """
        result = self.step.result.fields[field]
        x = x if rounded else x.within(result.low, result.high)
        for step in self.steps[1:]:
            if step.block.acts_on(field):
                x, rounded = requantize(self, step, field, x, rounded=rounded), False
        self.assign(at(self.result(field), index), x)

    def result(self, field: str) -> Value:
        final = self.steps[-1].result
        word, frames = final.fields[field], self.step.block.sampling.most_results(self.frames)
        buffer = Buffer(f"{self.name}_{field}", word.low, word.high, frames * final.channels)
        buffer = self.outputs.setdefault(field, buffer)
        return self._pointer("y" if len(final.fields) == 1 else f"y_{field}", buffer, writes=True)

    def text(self, state: str) -> str:
        """Once every buffer has its place. `state` is the name of the state's type."""
        memory, body = self.unit.dialect.memory, "\n".join(self.lines)
        head, tail = Code(self.unit, ""), Code(self.unit, "")
        for name, (buffer, writes) in self.pointers.items():
            if re.search(rf"\b{name}\b", body):
                words = head.new_words(buffer).text.strip("()")
                head.line(f"{memory}{'' if writes else 'const '}{buffer.type} *{name} = {words};")
        for buffer in self.lines_kept:
            tail.keep_history(buffer, self.words)
        return "\n".join(
            [
                *comment(*(step.block.describe() for step in self.steps)),
                f"static int run_{self.name}({memory}{state} *s, int n) {{",
                *head.lines,
                body,
                *tail.lines,
                f"    return {self.count};",
                "}",
            ]
        )
