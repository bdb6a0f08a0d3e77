"""What an engine is asked to do with a port, and how words travel to it and back."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from beamdsp.models.chain.registers import Access, Job
from beamdsp.models.fixed.integers import Array, integer_type
from beamdsp.ports.program import Program

Order = Array | Access
"""The samples of one call, or an access to a register."""


@dataclass
class Answer:
    """What a port gave for one record, from rest."""

    pieces: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))
    """For each output, the results of each call, with a row for each."""
    reads: list[int] = field(default_factory=list)
    ticks: int = 0
    """Spent inside `process`: nanoseconds on the host, and instructions in the emulator."""


def most_samples(program: Program) -> int:
    """The longest call that the engines make."""
    return 16 * program.block


def orders(codes: Array, jobs: Sequence[Job], next_size: Callable[[], int]) -> Iterator[Order]:
    done = 0
    for stop, accesses in [*jobs, Job(len(codes), ())]:
        while done < stop:
            piece = codes[done : min(done + next_size(), stop)]
            done += len(piece)
            yield piece
        yield from accesses


def word_size(program: Program, type: str) -> int:
    if type == "wide":
        return 4 * -(-program.unit.widest.bits // 32)
    return np.dtype(type.removesuffix("_t")).itemsize


def to_bytes(program: Program, codes: Array) -> bytes:
    type = program.word_types[0]
    if type != "wide":
        return codes.astype(type.removesuffix("_t")).tobytes()
    size = word_size(program, type)
    return b"".join(int(code).to_bytes(size, "little", signed=True) for code in codes.flat)


def row_size(program: Program, stream: str) -> int:
    return word_size(program, program.word_types[1]) * len(program.chain.streams[stream].columns)


def from_bytes(program: Program, stream: str, data: bytes) -> Array:
    type, columns = program.word_types[1], len(program.chain.streams[stream].columns)
    if type != "wide":
        words = np.frombuffer(data, type.removesuffix("_t"))
        return words.astype(integer_type(*program.output_range)).reshape(-1, columns)
    size = word_size(program, type)
    codes = [
        int.from_bytes(data[k : k + size], "little", signed=True) for k in range(0, len(data), size)
    ]
    return np.array(codes, object).reshape(-1, columns)
