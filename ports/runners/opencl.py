"""Runs an OpenCL port, with one work item for each record."""

import time
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from beamdsp.models.chain.registers import Access
from beamdsp.models.fixed.integers import Array
from beamdsp.ports.listing import Listing
from beamdsp.ports.program import Program
from beamdsp.ports.runners.devices import driver_errors, pyopencl, working_queue
from beamdsp.ports.runners.orders import Answer, Order, from_bytes, row_size, to_bytes


def _for_large_tables(device: Any) -> list[str]:
    """Only a language from 2.0 on can keep them in global memory, and 1.2 is the default."""
    if device.version.startswith("OpenCL 3"):
        return ["-cl-std=CL3.0"]
    return ["-cl-std=CL2.0"] * device.opencl_c_version.startswith("OpenCL C 2")


class _Kernels:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.cl, self.queue = pyopencl(), working_queue()
        with driver_errors():
            source = Listing(program).files[f"{program.name}.cl"]
            options = _for_large_tables(self.queue.device) if program.unit.has_large_tables else []
            built = self.cl.Program(self.queue.context, source).build(options)
            self.kernels = {
                k.function_name.removeprefix(program.name): k for k in built.all_kernels()
            }

    def buffer(self, size: int) -> Any:
        return self.cl.Buffer(self.queue.context, self.cl.mem_flags.READ_WRITE, max(size, 4))

    def fetch(self, buffer: Any, count: int, dtype: type) -> Array:
        array: Array = np.empty(count, dtype)
        self.cl.enqueue_copy(self.queue, array, buffer)
        return array

    def call(self, name: str, items: int, *arguments: Any) -> None:
        values = (np.uint32(a) if isinstance(a, int) else a for a in arguments)
        # Records share nothing, so a CPU does best with each in a group of its own.
        group = (1,) if self.queue.device.type & self.cl.device_type.CPU else None
        self.kernels[name](self.queue, (items,), group, *values).wait()

    def play(self, orders: Iterable[Order], items: int) -> list[Answer]:
        """The samples of each order are shaped (items, samples, columns), or without `items`."""
        program, answers = self.program, [Answer() for _ in range(items)]
        streams = program.chain.streams
        words = self.buffer(4 * items * len(streams))
        self.call("_state_size", 1, words)
        states = self.buffer(items * int(self.fetch(words, 1, np.uint32)[0]))
        self.call("_init_all", items, states)
        for order in orders:
            if isinstance(order, Access):
                writes = int(order.value is not None)
                self.call(
                    "_access_all", items, states, writes, order.address, order.value or 0, words
                )
                for answer, word in zip(answers, self.fetch(words, items, np.uint32), strict=True):
                    answer.reads += [int(word)] * (not writes)
            elif samples := order.shape[-2]:
                rooms = {
                    s: n * row_size(program, s) for s, n in program.most_results(samples).items()
                }
                data, room = to_bytes(program, order), sum(rooms.values())
                given, taken = self.buffer(len(data)), self.buffer(items * room)
                self.cl.enqueue_copy(self.queue, given, data)
                started = time.perf_counter_ns()
                self.call("_process_all", items, states, given, samples, taken, words)
                answers[0].ticks += time.perf_counter_ns() - started
                counts = self.fetch(words, items * len(streams), np.uint32).reshape(items, -1)
                rows = self.fetch(taken, items * room, np.uint8).reshape(items, room)
                for answer, own, row in zip(answers, counts, rows, strict=True):
                    starts = accumulate(rooms.values(), initial=0)
                    for stream, count, start in zip(streams, own, starts, strict=False):
                        data = row[start : start + count * row_size(program, stream)].tobytes()
                        answer.pieces[stream].append(from_bytes(program, stream, data))
        return answers


def play_on_opencl(program: Program, records: Sequence[Iterable[Order]]) -> list[Answer]:
    kernels = _Kernels(program)
    with driver_errors():
        return [kernels.play(record, 1)[0] for record in records]


def play_together(program: Program, records: Array) -> list[Answer]:
    """`records` is shaped (records, samples, columns). The first answer has the time of all."""
    kernels, step = _Kernels(program), max((1 << 22) // (len(records) * records.shape[2]), 256)
    pieces = (records[:, start : start + step] for start in range(0, records.shape[1], step))
    with driver_errors():
        return kernels.play(pieces, len(records))
