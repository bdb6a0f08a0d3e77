"""A whole chain as C or OpenCL: one function for each block, and `process`, which calls them."""

import math
import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ..models.block import Step, WordBlock
from ..models.calibrate import Calibrate
from ..models.chain import Chain
from ..models.cic import Cic
from ..models.cordic import Cordic
from ..models.decimate import Decimate
from ..models.energy import Energy
from ..models.fir import Fir
from ..models.iir import CanonicalSection, Section, sections_of
from ..models.mixer import Mixer
from ..models.moving_sum import MovingSum
from ..models.peak import Peak
from ..models.position import Difference, Ratio
from ..models.requantize import Requantize
from ..models.sqrt import Sqrt
from ..models.tuning.registers import RegisterMap
from . import (
    calibrate,
    cic,
    cordic,
    decimate,
    energy,
    fir,
    iir,
    mixer,
    moving_sum,
    peak,
    position,
    sqrt,
)
from .code import Buffer, Code, Dialect, Unit, at
from .function import Function
from .listing import Listing, comment
from .registers import declare_settings
from .requantize import requantize, wrap
from .values import Value, storage

DIALECTS = {
    "c": Dialect("c", 3072),
    "cortex-m": Dialect("cortex-m", 512),
    "opencl": Dialect("opencl", 256, "__global ", "__constant "),
}


def _requantize(f: Function, block: Requantize, field: str) -> None:
    with f.block(f"for (int i = 0; i < {f.words}; i++)"):
        f.put(field, "i", requantize(f, f.step, field, at(f.source(field), "i")))


_WRITERS: dict[type, Callable[..., Any]] = {
    Calibrate: calibrate.calibrate,
    CanonicalSection: iir.canonical_section,
    Cic: cic.cic,
    Cordic: cordic.cordic,
    Decimate: decimate.decimate,
    Difference: position.difference,
    Energy: energy.energy,
    Fir: fir.fir,
    Mixer: mixer.mixer,
    MovingSum: moving_sum.moving_sum,
    Peak: peak.peak,
    Ratio: position.ratio,
    Requantize: _requantize,
    Section: iir.section,
    Sqrt: sqrt.sqrt,
}


def _groups(steps: list[Step]) -> list[list[Step]]:
    """Each block, with the roundings after it."""
    groups: list[list[Step]] = []
    for step in steps:
        if groups and isinstance(step.block, Requantize):
            groups[-1].append(step)
        else:
            groups.append([step])
    return groups


def _block_size(chain: Chain, words: int) -> int:
    """The samples that go through the chain at once, so that its buffers stay in the cache."""
    each = len(chain.source.columns) + sum(
        ratio * len(step.result.columns) * (1 + len(sections_of(step.block)))
        for step, ratio in chain.rates()
        if not isinstance(step.block, Requantize)
    )
    samples = max(math.floor(words / each), 1)
    return samples - samples % 16 or samples


def _write(f: Function) -> None:
    block = f.step.block
    writer = next(_WRITERS[kind] for kind in type(block).__mro__ if kind in _WRITERS)
    if not isinstance(block, WordBlock):
        writer(f, block)
        return
    for field in f.inputs:
        if block.acts_on(field):
            writer(f, block, field)
        elif any(step.block.acts_on(field) for step in f.steps):
            with f.block(f"for (int i = 0; i < {f.words}; i++)"):
                f.put(field, "i", at(f.source(field), "i"))
        else:
            f.outputs[field] = f.inputs[field]


class Program:
    """`files` has the text of each file, by name."""

    def __init__(self, chain: Chain, name: str, description: str, dialect: Dialect) -> None:
        self.chain, self.name, self.description, self.dialect = chain, name, description, dialect
        unit = self.unit = Unit(dialect, RegisterMap(chain))
        self.block = _block_size(chain, dialect.words)
        formats = [word.format for word in chain.output.fields.values()]
        self.input_range = chain.input.raw_range[0], max(chain.input.raw_range[1], 1)
        self.output_range = min(f.min_code for f in formats), max(f.max_code for f in formats)
        if unit.map.registers:
            declare_settings(unit)
        word, capacity = chain.input.word, self.block * chain.source.channels
        inputs = {
            f: Buffer(f"input_{f}", word.low, word.high, capacity) for f in chain.input.fields
        }
        self.markers = unit.declare("markers", "int8_t", self.block) if chain.marked else ""
        self.functions: list[Function] = []
        buffers, frames = inputs, self.block
        for steps in _groups(chain.steps):
            f = Function(unit, steps, buffers, frames)
            factor = frames // self.block  # only upsampling can come before a marker is read
            f.marker = f"t % {factor} == 0 && {self.markers}[t / {factor}]"
            _write(f)
            self.functions.append(f)
            buffers = {field: f.outputs[field] for field in steps[-1].result.fields}
            frames = next(iter(buffers.values())).capacity // steps[-1].result.channels
        self.places: dict[int, str] = {}
        for buffer in [
            *inputs.values(),
            *(b for f in self.functions for b, _ in f.pointers.values()),
        ]:
            if id(buffer) not in self.places:
                size = buffer.history + buffer.capacity
                self.places[id(buffer)] = unit.declare(buffer.name, buffer.type, size)
        self.process = self._process(inputs, buffers)

    @property
    def word_types(self) -> tuple[str, str]:
        return storage(*self.input_range), storage(*self.output_range)

    def most_results(self, samples: int) -> int:
        for step in self.chain.steps:
            samples = step.block.most_results(samples)
        return samples

    @cached_property
    def files(self) -> dict[str, str]:
        bodies = [*map(self._function, self.functions)]
        return Listing(self, bodies).files

    def _new_words(self, f: Code, buffer: Buffer) -> Value:
        place = self.places[id(buffer)]
        return f.value(
            f"({place} + {buffer.history})" if buffer.history else place, buffer.low, buffer.high
        )

    def _function(self, f: Function) -> str:
        memory, body, head = self.dialect.memory, "\n".join(f.lines), Code(self.unit, "")
        for name, (buffer, writes) in f.pointers.items():
            if re.search(rf"\b{name}\b", body):
                words = self._new_words(head, buffer).text.strip("()")
                head.line(f"{memory}{'' if writes else 'const '}{buffer.type} *{name} = {words};")
        tail = Code(self.unit, "")
        for buffer, count in f.kept:
            place = self.places[id(buffer)]
            if memory:
                tail.line(
                    f"for (int k = 0; k < {buffer.history}; k++) {place}[k] = {place}[k + {count}];"
                )
            else:
                tail.line(
                    f"memmove({place}, {place} + {count}, {buffer.history} * sizeof *{place});"
                )
        return "\n".join(
            [
                *comment(*(step.block.describe() for step in f.steps)),
                f"static int run_{f.name}({memory}{self.name}_state *s, int n) {{",
                *head.lines,
                body,
                *tail.lines,
                f"    return {f.count};",
                "}",
            ]
        )

    def _process(self, inputs: dict[str, Buffer], outputs: dict[str, Buffer]) -> list[str]:
        f, chain = Code(self.unit, ""), self.chain
        given, taken = f.value("in", *self.input_range), f.value("out", *self.output_range)
        f.line("size_t results = 0;")
        if self.unit.map.registers:
            f.line("s->samples += (uint32_t)samples;")
        with f.block("while (samples)"):
            f.line(f"int n = samples < {self.block} ? (int)samples : {self.block};")
            channels = chain.source.channels
            if chain.marked:
                with f.block("for (int t = 0; t < n; t++)"):
                    marker = at(given, f"{chain.columns} * t + {chain.columns - 1}").low_bits(1)
                    f.line(f"{self.markers}[t] = {marker.to('int8_t').text};")
            with f.block(f"for (int i = 0; i < {_times(channels, 'n')}; i++)"):
                for k, buffer in enumerate(inputs.values()):
                    index = _times(len(inputs), "i", k) + f" + i / {channels}" * chain.marked
                    f.assign(
                        at(self._new_words(f, buffer), "i"), self._decoded(f, at(given, index))
                    )
            f.line(f"in += {_times(chain.columns, 'n')};")
            f.line("samples -= (size_t)n;")
            for function in self.functions:
                f.line(f"n = run_{function.name}(s, n);")
            with f.block(f"for (int i = 0; i < {_times(chain.output.channels, 'n')}; i++)"):
                for k, buffer in enumerate(outputs.values()):
                    f.assign(
                        at(taken, _times(len(outputs), "i", k)), at(self._new_words(f, buffer), "i")
                    )
            f.line(f"out += {_times(len(chain.output.columns), 'n')};")
            f.line("results += (size_t)n;")
        f.line("return results;")
        return f.lines

    def _decoded(self, f: Code, raw: Value) -> Value:
        """Bits above the format are ignored, as the Verilog ignores them."""
        input = self.chain.input
        width, sign = input.format.width, -input.format.min_code
        if raw.type != f"{'u' * (input.raw_range[0] == 0)}int{width}_t":
            raw = raw.low_bits(width)
            raw = wrap(raw, -sign, width) if input.raw_range[0] else raw
        if input.coding == "offset_binary":
            return raw - sign
        if input.coding == "sign_magnitude":
            raw = f.let("raw", raw)
            return (f.constant(sign) - raw).where(raw.compare(">=", sign), raw)
        return raw


def _times(factor: int, name: str, offset: int = 0) -> str:
    return f"{factor} * " * (factor > 1) + name + f" + {offset}" * bool(offset)
