"""A whole chain as C or OpenCL: one function for each block, and `process`, which calls them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import methodcaller

from beamdsp.models.blocks.base import Step, WordBlock
from beamdsp.models.blocks.keep import needed
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.blocks.section import sections_of
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.registers import RegisterMap
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.ports.blocks.twins import WRITERS
from beamdsp.ports.c.code import Buffer, Code, Dialect, Unit, at, times
from beamdsp.ports.c.function import Flow, Function
from beamdsp.ports.c.hold import held_flow, write_hold
from beamdsp.ports.c.join import joined_flow, write_join
from beamdsp.ports.c.registers import declare_settings
from beamdsp.ports.c.rounding import wrap
from beamdsp.ports.c.values import Value, storage


def _groups(steps: Sequence[Step]) -> list[list[Step]]:
    """Each block of a stage, with the roundings after it."""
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
        step.result.ratio * len(step.result.columns) * (1 + len(sections_of(step.block)))
        for step in chain.steps
        if not isinstance(step.block, Requantize)
    )
    samples = max(math.floor(words / each), 1)
    return samples - samples % 16 or samples


def _write(f: Function) -> None:
    block = f.step.block
    writer = WRITERS.of(block)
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
    """`functions` has the text of each block's function, and `process` the lines that call them."""

    def __init__(self, chain: Chain, name: str, description: str, dialect: Dialect) -> None:
        self.chain, self.name, self.description, self.dialect = chain, name, description, dialect
        unit = self.unit = Unit(dialect, RegisterMap(chain))
        self.block = _block_size(chain, dialect.words)
        formats = [word.format for word in chain.words.values()]
        self.input_range = chain.input.raw_range[0], max(chain.input.raw_range[1], 1)
        self.output_range = min(f.min_code for f in formats), max(f.max_code for f in formats)
        if chain.has_bus:
            declare_settings(unit)
        self._markers = Buffer("markers", 0, 1, self.block)
        word, channels = chain.input.word, chain.source.channels
        buffers = {
            field: Buffer(f"input_{field}", word.low, word.high, self.block * channels)
            for field in chain.input.fields
        }
        first = Flow(buffers, channels, "n")
        self._functions: list[Function] = []
        marker = Flow({MARKER: self._markers}, 1, "n") if chain.marked else None
        self._flows, self._steps = [*filter(None, [first, marker])], list[Callable[[Code], None]]()
        outputs = chain.walk(chain.nodes, first, self._add_stage, self._add_join, marker)
        own = [buffer for f in self._functions for buffer in f.lines_kept]
        own += [flow.markers for flow in self._flows if flow.markers]
        for buffer in dict.fromkeys(
            [*(b for flow in self._flows for b in flow.buffers.values()), *own]
        ):
            buffer.place = unit.declare(buffer.name, buffer.type, buffer.history + buffer.capacity)
        self.functions = [f.text(f"{name}_state") for f in self._functions]
        self.process = self._process(first, outputs)

    @property
    def word_types(self) -> tuple[str, str]:
        return storage(*self.input_range), storage(*self.output_range)

    def most_results(self, samples: int) -> dict[str, int]:
        """Of each output."""

        def through(sized: SizedStage, count: int) -> int:
            return reduce(lambda n, step: step.block.sampling.most_results(n), sized.steps, count)

        return self.chain.walk(self.chain.stages, samples, through, lambda _, counts: max(counts))

    def _add_stage(self, sized: SizedStage, flow: Flow) -> Flow:
        for steps in _groups(needed(sized.steps)):
            f, result = Function(self.unit, steps, flow), steps[-1].result
            _write(f)
            count = flow.count if f.count == "n" else f"n_{f.name}"
            kept = "" if count == flow.count else f"const int {count} = "
            call = f"{kept}run_{f.name}(s, {flow.count});"
            flow = Flow(
                {field: f.outputs[field] for field in result.fields}, result.channels, count
            )
            self._functions.append(f)
            self._flows.append(flow)
            self._steps.append(methodcaller("line", call))
        return replace(flow, buffers={field: flow.buffers[field] for field in sized.result.fields})

    def _add_join(self, sized: SizedStage, flows: list[Flow]) -> Flow:
        flow_of, write = (held_flow, write_hold) if sized.is_holding else (joined_flow, write_join)
        result = flow_of(sized, flows)
        self._flows.append(result)
        self._steps.append(lambda f: write(f, sized, flows, result))
        return result

    def _process(self, first: Flow, outputs: dict[str, Flow]) -> list[str]:
        f = Code(self.unit, "joined")
        f.line("size_t results = 0;")
        if "" not in outputs:
            f.line(f"for (int k = 0; k < {len(outputs)}; k++) counts[k] = 0;")
        if self.chain.has_bus:
            f.line("s->samples += (uint32_t)samples;")
        with f.block("while (samples)"):
            f.line(f"const int n = samples < {self.block} ? (int)samples : {self.block};")
            self._take(f, first)
            for step in self._steps:
                step(f)
            for number, (stream, flow) in enumerate(outputs.items()):
                self._give(f, f"out_{stream}" if stream else "out", flow)
                if stream:
                    f.line(f"counts[{number}] += (size_t){flow.count};")
            # Several functions may look back on one buffer, so it moves on only after all of them.
            owners = {buffer: flow for flow in self._flows for buffer in flow.buffers.values()}
            for buffer, flow in owners.items():
                if buffer.history:
                    f.keep_history(buffer, times(flow.channels, flow.count))
        f.line("return results;")
        return f.lines

    def _take(self, f: Code, flow: Flow) -> None:
        chain, given = self.chain, f.value("in", *self.input_range)
        if chain.marked:
            with f.block("for (int t = 0; t < n; t++)"):
                marker = at(given, f"{chain.columns} * t + {chain.columns - 1}").low_bits(1)
                f.assign(at(f.new_words(self._markers), "t"), marker)
        skipped = f" + i / {flow.channels}" if chain.marked else ""
        with f.block(f"for (int i = 0; i < {times(flow.channels, 'n')}; i++)"):
            for k, buffer in enumerate(flow.buffers.values()):
                raw = at(given, times(len(flow.buffers), "i", k) + skipped)
                f.assign(at(f.new_words(buffer), "i"), _decoded(f, chain.input, raw))
        f.line(f"in += {times(chain.columns, 'n')};")
        f.line("samples -= (size_t)n;")

    def _give(self, f: Code, out: str, flow: Flow) -> None:
        taken, fields = f.value(out, *self.output_range), len(flow.buffers)
        with f.block(f"for (int i = 0; i < {times(flow.channels, flow.count)}; i++)"):
            for k, buffer in enumerate(flow.buffers.values()):
                f.assign(at(taken, times(fields, "i", k)), at(f.new_words(buffer), "i"))
        f.line(f"{out} += {times(fields * flow.channels, flow.count)};")
        f.line(f"results += (size_t){flow.count};")


def _decoded(f: Code, input: Input, raw: Value) -> Value:
    """Bits above the format are ignored, as the Verilog ignores them."""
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
