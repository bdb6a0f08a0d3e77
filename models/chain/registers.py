"""The register map of a chain, and the model of what reading and writing it does."""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamdsp.models.blocks.tables import block_table
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.results import Fields
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues, Setting
from beamdsp.models.kernels.dispatch import Watch, unwatched

WORD_BITS = 32
WORD_MASK = (1 << WORD_BITS) - 1
ID, CONTROL, STATUS, COMMITTED_AT, FIRST_SETTING = 0x00, 0x04, 0x08, 0x0C, 0x10
COMMIT, CLEAR = 1, 2
FRAMING_FLAG = 31
"""The bit of the status register that a wrong `tlast` sets."""
MAX_SETTINGS = 2048
_FIXED = {
    "id": (ID, "read", "Identifies the design: a checksum of its bit-true model"),
    "control": (CONTROL, "write", "Write 1 to put all written settings into force at once"),
    "status": (
        STATUS,
        "read, clear",
        "A sticky overflow bit for each tunable stage; write 1 to clear",
    ),
    "committed_at": (COMMITTED_AT, "read", "The input samples from reset to the last commit"),
}


class Access(NamedTuple):
    """A write of `value`, or a read if there is none."""

    address: int
    value: int | None = None


class Job(NamedTuple):
    """Accesses that take place once `sample` samples have been processed."""

    sample: int
    accesses: Sequence[Access]


@dataclass(frozen=True)
class Register:
    """A setting at its address. One wider than 32 bits takes several words, the lowest first."""

    setting: Setting
    stage: str
    address: int

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + 4 * -(-self.setting.format.width // WORD_BITS), 4)

    def writes(self, code: int) -> list[Access]:
        return [Access(a, code >> 8 * (a - self.address) & WORD_MASK) for a in self.addresses]


@dataclass(frozen=True)
class RegisterMap:
    chain: Chain
    interleaved: bool = False
    """A sample of the input takes several beats, so that its tlast can be wrong."""
    orders_wait: bool = False
    """An order cannot act after every beat, so that it may be pending."""
    has_rams: bool = False

    @cached_property
    def registers(self) -> list[Register]:
        registers: list[Register] = []
        for sized in self.chain.stages:
            for step in sized.steps:
                for setting in step.block.settings:
                    address = registers[-1].addresses.stop if registers else FIRST_SETTING
                    registers.append(Register(setting, sized.stage.name, address))
        return registers

    @cached_property
    def tables(self) -> dict[str, list[list[Register]]]:
        """These are the registers of each channel, for each block whose channels have their own."""
        by_name, tables = {register.setting.name: register for register in self.registers}, {}
        for step in self.chain.steps:
            if step.block.tunable and (size := len(step.block.of_channel(0))):
                own = [by_name[setting.name] for setting in step.block.settings]
                tables[step.block.name] = [own[k : k + size] for k in range(0, len(own), size)]
        return tables

    @property
    def latches(self) -> bool:
        return any(step.block.memory.latches for step in self.chain.steps)

    @property
    def orders(self) -> dict[str, int]:
        """Give the bit of the control register for each order that it takes."""
        masks = {"commit": COMMIT, "clear": CLEAR} if self.latches else {"commit": COMMIT}
        return {name: mask.bit_length() - 1 for name, mask in masks.items()}

    @property
    def status_bits(self) -> dict[str, int]:
        """Give the bit of the status register for each of its flags."""
        bits = {f"overflow_{stage}": bit for bit, stage in enumerate(self.flags)}
        return bits | {"tlast_error": FRAMING_FLAG} if self.interleaved else bits

    @property
    def fixed(self) -> dict[str, tuple[int, str, str]]:
        """The address, the access and the meaning of the registers that are no settings."""
        address, access, meaning = _FIXED["control"]
        if self.latches:
            meaning += ", and 2 to clear the latched flags"
        if self.orders_wait:
            access = "read, write"
            meaning += "; it reads as that while it is pending, and then as 0"
        flags = (
            _FIXED["status"][2] + f"; bit {FRAMING_FLAG} is for a wrong tlast" * self.interleaved
        )
        status = (*_FIXED["status"][:2], flags)
        return _FIXED | {"control": (address, access, meaning), "status": status}

    @cached_property
    def flags(self) -> list[str]:
        """The stage of each bit of the status register."""
        return list(dict.fromkeys(register.stage for register in self.registers))

    def flag_of(self, block: str) -> int:
        """The bit of the status register that a block sets."""
        stage = next(s for s in self.chain.stages if any(t.block.name == block for t in s.steps))
        return self.flags.index(stage.stage.name)

    @cached_property
    def identity(self) -> int:
        input = self.chain.input
        facts: list[object] = [input.format.name, input.coding, input.channels, input.fields]
        picks = any(any(sized.stage.picks) for sized in self.chain.stages)
        tables = [block_table(step.block) for step in self.chain.steps]
        if "" not in self.chain.outputs or len(self.chain.routes) > 1 or picks:
            facts += [self.chain.outputs, {s.name: s.stage.sources for s in self.chain.stages}]
        return zlib.crc32(json.dumps([facts, tables], sort_keys=True).encode())

    @property
    def address_bits(self) -> int:
        last = self.registers[-1].addresses[-1] if self.registers else COMMITTED_AT
        return last.bit_length()

    def check(self) -> None:
        """Interleaved channels have their settings in RAM, so there can be more of them."""
        names = {register.setting.name.upper() for register in self.registers}
        if len(names) < len(self.registers) or len({*map(str.upper, self.flags)}) < len(self.flags):
            raise InputError("two tunable stages give registers the same name; rename one")
        most = 8 * MAX_SETTINGS if self.interleaved or self.has_rams else MAX_SETTINGS
        stages = FRAMING_FLAG if self.interleaved else WORD_BITS
        if len(names) > most or len(self.flags) > stages:
            raise InputError(
                f"there are {len(names)} settings in {len(self.flags)} tunable stages, and there "
                f"can be {most} in {stages}"
            )


class RunningModel:
    """A core as its bus sees it, at rest."""

    def __init__(self, map: RegisterMap, watch: Watch = unwatched) -> None:
        self.map = map
        self.written = {r.setting.name: r.setting.reset for r in map.registers}
        self.in_force = RegisterValues(dict(self.written))
        self.model = map.chain.model(self.in_force, watch)
        self.at = {address: r for r in map.registers for address in r.addresses}
        self.samples = self.committed_at = 0

    def process(self, codes: Array) -> Fields:
        self.samples += len(codes)
        return self.model(codes)

    def read(self, address: int) -> int:
        if register := self.at.get(address):
            return dict(register.writes(self.written[register.setting.name]))[address] or 0
        status = sum({1 << self.map.flag_of(block) for block in self.in_force.overflowed})
        fixed = {ID: self.map.identity, STATUS: status, COMMITTED_AT: self.committed_at}
        return fixed.get(address, 0) & WORD_MASK

    def write(self, address: int, value: int) -> None:
        if register := self.at.get(address):
            name, format = register.setting.name, register.setting.format
            shift = 8 * (address - register.address)
            code = self.written[name] & ~(WORD_MASK << shift) | (value & WORD_MASK) << shift
            self.written[name] = (code - format.min_code) % (1 << format.width) + format.min_code
        elif address == CONTROL:
            if value & COMMIT:
                self.in_force.values, self.committed_at = dict(self.written), self.samples
            if value & CLEAR and self.map.latches:
                self.in_force.clears, self.committed_at = self.in_force.clears + 1, self.samples
        elif address == STATUS:
            flagged = self.in_force.overflowed
            flagged -= {block for block in flagged if value >> self.map.flag_of(block) & 1}

    def play(self, codes: Array, jobs: Iterable[Job]) -> tuple[Fields, list[int]]:
        """The results of `codes` with `jobs` among them, and what the jobs read."""
        pieces, reads, done = [], [], 0
        for sample, accesses in jobs:
            pieces.append(self.process(codes[done:sample]))
            done = sample
            for address, value in accesses:
                if value is None:
                    reads.append(self.read(address))
                else:
                    self.write(address, value)
        pieces.append(self.process(codes[done:]))
        if len(pieces) == 1:
            return pieces[0], reads
        return {field: np.concatenate([p[field] for p in pieces]) for field in pieces[0]}, reads
