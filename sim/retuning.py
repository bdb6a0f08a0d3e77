"""The stimulus that retunes a core while samples flow through it."""

from collections.abc import Sequence

import numpy as np

from beamdsp.models.chain.registers import (
    COMMIT,
    COMMITTED_AT,
    CONTROL,
    ID,
    STATUS,
    WORD_MASK,
    Access,
    Job,
    Register,
    RegisterMap,
)


def retuning_jobs(map: RegisterMap, length: int, random: np.random.Generator) -> list[Job]:
    """Settings near the design's, then any at all, then the design's again."""

    def code(register: Register, kind: str) -> int:
        setting = register.setting
        if kind == "any":
            return int.from_bytes(random.bytes(4 * len(register.addresses)))
        change = setting.reset * int(random.integers(-8, 9)) // 256 + int(random.integers(-2, 3))
        return setting.reset + change * (kind == "near")

    chosen = [map.registers[k] for k in random.permutation(len(map.registers))]
    jobs = []
    for number, kind in enumerate(("near", "near", "any", "reset")):
        writes = [write for register in chosen for write in register.writes(code(register, kind))]
        read_back = chosen if kind == "any" else chosen[:4]
        reads = [Access(address) for register in read_back for address in register.addresses]
        jobs += [
            Job(length * 2 * number // 9, [Access(ID), *writes, *reads]),
            Job(length * (2 * number + 1) // 9, [Access(CONTROL, COMMIT), Access(COMMITTED_AT)]),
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
            return f"register 0x{address:03x}: expected 0x{wanted:08x}, actual 0x{got:08x}"
    return None
