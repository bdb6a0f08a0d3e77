"""The stimulus that retunes a core while samples flow through it."""

from collections.abc import Sequence

import numpy as np

from beamdsp.models.chain.registers import (
    CLEAR,
    COMMIT,
    COMMITTED_AT,
    CONTROL,
    FIRST_SETTING,
    ID,
    STATUS,
    WORD_MASK,
    Access,
    Job,
    Register,
    RegisterMap,
)
from beamdsp.sim.harness.bus_driver import UNKNOWN

# Each access takes milliseconds, so a large table of settings gets only a sample of them.
MOST_WRITTEN = 192
_MOST_STAGES = 4


def retuning_jobs(map: RegisterMap, length: int, random: np.random.Generator) -> list[Job]:
    """The values after reset, some near them, any at all, each stage's extremes, and back."""

    def code(register: Register, kind: str, stage: str | None) -> int:
        setting = register.setting
        if kind == "any":
            return int.from_bytes(random.bytes(4 * len(register.addresses)))
        if kind in ("lowest", "highest") and register.stage == stage:
            return setting.format.min_code if kind == "lowest" else setting.format.max_code
        change = setting.reset * int(random.integers(-8, 9)) // 256 + int(random.integers(-2, 3))
        return setting.reset + change * (kind == "near")

    chosen = [map.registers[k] for k in random.permutation(len(map.registers))]
    if len(chosen) > MOST_WRITTEN:
        chosen = [map.registers[0], map.registers[-1], *chosen[:MOST_WRITTEN]]
    rounds: list[tuple[str, str | None]] = [("unwritten", None), ("near", None), ("near", None)]
    rounds += [(end, stage) for stage in map.flags[:_MOST_STAGES] for end in ("highest", "lowest")]
    rounds += [("any", None), ("reset", None)]
    jobs, held, parts = [], {r: r.setting.reset for r in chosen}, 2 * len(rounds) + 1
    beyond = map.registers[-1].addresses.stop if map.registers else FIRST_SETTING
    for number, (kind, stage) in enumerate(rounds):
        codes = {register: code(register, kind, stage) for register in chosen}
        writes = [write for r in chosen if codes[r] != held[r] for write in r.writes(codes[r])]
        read_back, held = chosen if kind in ("unwritten", "any") else chosen[:4], codes
        reads = [Access(address) for register in read_back for address in register.addresses]
        if kind == "any" and beyond < 1 << map.address_bits:
            writes.append(Access(beyond, WORD_MASK))
            reads.append(Access(beyond))
        order = COMMIT
        if map.latches:
            order = (COMMIT, COMMIT | CLEAR, CLEAR, COMMIT | CLEAR)[number % 4]
        jobs += [
            Job(length * 2 * number // parts, [Access(ID), *writes, *reads]),
            Job(length * (2 * number + 1) // parts, [Access(CONTROL, order), Access(COMMITTED_AT)]),
        ]
    return [*jobs, Job(length, [Access(STATUS), Access(STATUS, WORD_MASK), Access(STATUS)])]


def as_committed(jobs: Sequence[Job], reads: Sequence[Sequence[int]], lanes: int) -> list[Job]:
    """`jobs`, with each commit at the sample that the core reported, if that can be true."""
    moved = list(jobs)
    for index, (job, answers) in enumerate(zip(jobs[:-1], reads, strict=False)):
        if job.accesses[-1] == Access(COMMITTED_AT):
            earliest, latest = job.sample // lanes * lanes, jobs[index + 1].sample
            moved[index] = Job(min(max(answers[-1], earliest), latest), job.accesses)
    samples = np.maximum.accumulate([job.sample // lanes * lanes for job in moved])
    return [Job(int(sample), job.accesses) for sample, job in zip(samples, moved, strict=True)]


def read_difference(
    jobs: Sequence[Job], expected: Sequence[int], actual: Sequence[int]
) -> str | None:
    addresses = [address for job in jobs for address, value in job.accesses if value is None]
    for address, wanted, got in zip(addresses, expected, actual, strict=True):
        if wanted != got:
            actual_text = "X or Z bits" if got == UNKNOWN else f"0x{got:08x}"
            return f"register 0x{address:03x}: expected 0x{wanted:08x}, actual {actual_text}"
    return None
