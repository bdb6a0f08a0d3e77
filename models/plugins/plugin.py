"""A plug-in is an author's class with the keys of one stage. All calls of its hooks are here."""

import hashlib
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import astuple, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from amaranth.hdl import Shape

from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.formats import Format
from beamdsp.models.plugins.code import blamed_on
from beamdsp.models.plugins.interface import Proof, WordInfo
from beamdsp.models.plugins.registry import entry_of
from beamdsp.models.proof.stream import Columns, Stream

Row = Sequence[int]
_STRETCH = 32


class Call(NamedTuple):
    """A call of the hooks makes some fields of one group's results."""

    words: tuple[tuple[int, int, str], ...]
    """Each argument is of this input, this channel of the group, and this field."""
    gives: tuple[str, ...]

    @property
    def fields(self) -> list[str]:
        return [field for _, _, field in self.words]


def described(format: Format, span: tuple[Any, Any] | None = None) -> WordInfo:
    low, high = map(float, span or (format.min_value, format.max_value))
    width, bits, shape = format.width, format.fraction_bits, Shape(format.width, format.signed)
    return WordInfo(
        format=format.name, width=width, fraction_bits=bits, shape=shape, low=low, high=high
    )


def probe(ranges: Sequence[tuple[int, int]]) -> list[Row]:
    """Give loud and quiet noise, both rails and silence. Lock files rely on these very rows."""

    def code(sample: int, column: int) -> int:
        (low, high), seed = ranges[column], f"{sample} {column}".encode()
        noise = low + int.from_bytes(hashlib.shake_128(seed).digest(72)) % (high - low + 1)
        choices = noise, 0, noise >> 4, high, noise, low, noise % 5 - 2, noise
        return min(max(choices[sample // _STRETCH], low), high)

    return [[code(n, k) for k in range(len(ranges))] for n in range(8 * _STRETCH)]


@dataclass(frozen=True)
class Plugin:
    stage: str
    kind: str
    keys: str
    """This JSON has those of the author's keys that the design file gives."""
    entry: Any = field(default=None, metadata={"unstored": True})
    """A design keeps the entry that it was loaded with, whatever is registered later."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "entry", self.entry or entry_of(self.kind))

    @cached_property
    def own(self) -> Any:
        """This is the instance of the author's class."""
        with self.running("keys"):
            return self.entry.definition.model_validate_json(self.keys)

    def running(self, hook: str) -> AbstractContextManager[None]:
        return blamed_on(f"stage {self.stage!r}: {self.entry.definition.__name__}.{hook}")

    def number(self, name: str) -> int:
        """Give a whole number that the class states. It may be a property."""
        with self.running(name):
            if (number := operator.index(getattr(self.own, name))) < 0:
                raise InputError("it must be 0 or more")
            return number

    @property
    def has_memory(self) -> bool:
        return bool(getattr(self.own, "has_memory", False))

    @property
    def inputs(self) -> int:
        return len(self.own.inputs) or 1

    @property
    def mixes_fields(self) -> bool:
        return bool(self.own.reads or self.own.gives)

    def calls(self, fields: Sequence[str]) -> list[Call]:
        own, places = self.own, (range(self.inputs), range(self.own.group))
        if not self.mixes_fields:
            return [Call((*itertools.product(*places, [f]),), (f,)) for f in fields]
        if not (set(own.reads) <= set(fields) if own.reads else len(fields) == 1):
            wanted = f"the fields {', '.join(own.reads)}" if own.reads else "one field"
            raise InputError(f"it needs {wanted}, and has {', '.join(fields)}")
        return [Call((*itertools.product(*places, own.reads or fields),), own.gives or ("x",))]

    def places(self, source: Stream) -> list[tuple[Call, list[int]]]:
        """Give each group's calls in the order of their results, with their columns."""
        fields, size, each = [*source.fields], self.own.group, source.channels // self.inputs
        if source.channels % (self.inputs * size):
            wanted = f"groups of {size} channels" if size > 1 else "equally many channels"
            named = f" for {' and '.join(self.own.inputs)}" * (self.inputs > 1)
            raise InputError(f"it needs {wanted}{named}, and has {source.channels} in all")
        return [
            (
                call,
                [(k * each + first + c) * len(fields) + fields.index(f) for k, c, f in call.words],
            )
            for first in range(0, each, size)
            for call in self.calls(fields)
        ]

    def port_names(self, call: Call) -> tuple[list[str], list[str]]:
        """Give the names that the arguments and the results have in a component, and in its C."""
        own, taken = self.own, []
        for k, channel, name in call.words:
            parts = [*own.inputs[k : k + 1], *[str(channel)] * (own.group > 1)]
            taken.append("_".join(parts + [name] * bool(own.reads)) or "data")
        return [f"in_{name}" for name in taken], [f"out_{name}" for name in own.gives or ["data"]]

    def each_result(self, given: Any) -> Sequence[Any]:
        """Give what a hook has returned as a sequence, with one entry for each result."""
        results, count = given if isinstance(given, tuple) else (given,), len(self.own.gives) or 1
        if given is None or len(results) != count:
            found = "nothing" if given is None else len(results)
            raise InputError(f"it must give {counted(count, 'result')}, and gives {found}")
        return results

    def ideal(self, arguments: Columns) -> Columns:
        """Give the ideal results of one call, for a record from rest."""
        shape = arguments[0].shape
        if not arguments[0].size:
            return [np.zeros(0)] * (len(self.own.gives) or 1)
        with self.running("ideal"):
            given = self.each_result(self.own.ideal(*(np.array(x, float) for x in arguments)))
            if any(np.shape(y) != shape or np.iscomplexobj(y) for y in given):
                raise InputError("it must give one real value for each sample")
            return [np.asarray(y, float) for y in given]

    def proofs(self, words: Sequence[WordInfo]) -> Sequence[Proof]:
        """Give the proof of each result of a call, or none."""
        with self.running("proof"):
            if not hasattr(self.own, "proof") or (given := self.own.proof(*words)) is None:
                return ()
            for proof in (proofs := self.each_result(given)):
                if not isinstance(proof, Proof):
                    raise InputError(f"it must give a Proof, and gives {proof!r}")
                if not all(isinstance(x, Real) and math.isfinite(x) for x in astuple(proof)):
                    raise InputError(f"{proof} must have finite numbers")
                if min(proof.high - proof.low, proof.slope, proof.error) < 0:
                    raise InputError(f"{proof} needs low <= high, and no negative slope or error")
            return [Proof(**{k: float(x) for k, x in vars(proof).items()}) for proof in proofs]

    def result_formats(self, formats: Sequence[Format]) -> list[Format]:
        with self.running("result_format"):
            given = self.own.result_format(*map(described, formats))
            return [*map(Format.parse, self.each_result(given))]

    def start_loop(self, formats: Sequence[Format]) -> Callable[[Sequence[Row]], list[Row]]:
        """Start the loop of one call at rest. It goes on with each piece of a record."""
        limits, waiting = self.result_formats(formats), list[Any]()

        def samples() -> Iterator[Any]:
            while waiting:
                yield waiting.pop()
            raise InputError("it must yield each sample's result before it takes the next")

        def step(row: Row) -> Row:
            waiting.append(tuple(row) if len(row) > 1 else row[0])
            given = next(loop, None)
            if waiting:
                raise InputError("it must yield one result for each sample")
            codes = [*map(operator.index, self.each_result(given))]
            for code, limit in zip(codes, limits, strict=True):
                if not limit.holds(code, code):
                    raise InputError(f"it gives the code {code}, which {limit} does not hold")
            return codes

        def run(rows: Sequence[Row]) -> list[Row]:
            with self.running("loop"):
                return [*map(step, rows)]

        with self.running("loop"):
            loop = iter(self.own.loop(samples(), *map(described, formats)))
        return run
