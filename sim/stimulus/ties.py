"""A stimulus that brings each rounding to a tie, and to a single bit past one.

A rounding that drops 17 bits meets a tie once in 131072 samples, so noise would seldom test the
logic that decides it. The model is fast enough to search for those samples, and they are replayed
with the samples that lead up to them.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.chain.chain import Chain
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_step

_WORDS_SEARCHED = 1 << 21
# With no more dropped bits than this, plain noise meets every case.
_FEW_BITS = 6


def ties(chain: Chain, most: int, random: np.random.Generator) -> Array | None:
    """At most `most` samples, as raw codes; None if there is nothing to find."""
    steps = list(_searchable(chain))
    while steps and not any(_dropped_bits(steps[-1])):
        steps.pop()
    if not steps:
        return None
    ratios = [Fraction(1), *(step.result.ratio for step in steps)]
    memory, cycle = Fraction(0), math.lcm(*(ratio.denominator for ratio in ratios))
    for step, ratio in zip(steps, ratios, strict=False):
        if (own := step.block.memory.cycle or 1) > 1:
            cycle = math.lcm(cycle, (own / ratio).numerator)
        else:
            memory += step.block.memory.samples / ratio
    cycles = math.ceil(memory / cycle) + 1
    if cycles * cycle > most:
        return None

    searched = int(_WORDS_SEARCHED / max(ratios)) // len(chain.source.columns)
    codes = _wandering_noise(chain, searched // cycle * cycle, 2 * cycles * cycle, random)
    columns, last_cycles = list(np.ascontiguousarray(codes.T)), []
    for step, ratio in zip(steps, ratios, strict=False):
        for x, bits in zip(columns, _dropped_bits(step), strict=False):
            last_cycles += [place / ratio // cycle for place in _rare_cases(x, bits)]
        columns = start_step(step, RegisterValues())(columns)
    chosen = [last + 1 for last in dict.fromkeys(last_cycles) if last + 1 >= cycles]
    excerpts = [codes[(stop - cycles) * cycle : stop * cycle] for stop in chosen]
    excerpts = excerpts[: most // (cycles * cycle)]
    return chain.input.encode(np.concatenate(excerpts)) if excerpts else None


def _searchable(chain: Chain) -> Iterator[Step]:
    """The first steps that forget, so that an excerpt of their input gives the same anywhere."""
    line = itertools.takewhile(lambda sized: not sized.joins, chain.routes[0])
    for step in (step for sized in line for step in sized.steps):
        is_fast = all(word.dtype is not object for word in step.source.fields.values())
        if not (
            is_fast
            and step.block.memory.cycle
            and step.block.sampling.is_steady
            and step.block.memory.recalls is not None
        ):
            return
        yield step


def _dropped_bits(step: Step) -> list[int]:
    """For each column; 0 where that is too few to search for."""
    if not isinstance(step.block, Requantize):
        return []
    pairs = zip(step.source.words, step.result.words, strict=True)
    dropped = [before.fraction_bits - after.fraction_bits for before, after in pairs]
    return [bits if _FEW_BITS < bits < 60 else 0 for bits in dropped]


def _wandering_noise(chain: Chain, length: int, hold: int, random: np.random.Generator) -> Array:
    """Noise between two limits that change now and then, so that averages also take any value."""
    lows = [word.low for word in chain.source.words]
    highs = [word.high for word in chain.source.words]
    limits = random.integers(lows, highs, (2, length // hold + 1, 1, len(lows)), endpoint=True)
    low, high = limits.min(axis=0), limits.max(axis=0)
    shares = random.random((len(low), hold, len(lows)))
    codes = np.minimum(low + ((high - low + 1) * shares).astype(np.int64), high)
    # Input with its low bits at zero gives sums with theirs at zero, which are far more often ties.
    coarse = random.integers(-chain.input.format.width, chain.input.format.width, (len(low), 1, 1))
    codes = np.maximum(codes >> coarse.clip(0) << coarse.clip(0), lows)
    return codes.reshape(-1, len(lows))[:length]


def _rare_cases(x: Array, bits: int) -> list[int]:
    """Where `x` is a tie, for each sign and each two last bits that stay; or one bit beside it."""
    if not bits:
        return []
    half = 1 << bits - 1
    past = (x & 2 * half - 1) - half
    places = np.flatnonzero((past & past - 1 == 0) | (past == -1))[::-1]
    past, kept, negative = past[places], x[places] >> bits, x[places] < 0
    # Past a tie, an even number is the one that the tie itself would have left alone.
    cases = np.stack([past, np.where(past, kept & 1, kept & 3), negative & (past == 0)], axis=1)
    _, firsts = np.unique(cases[: 1 << 14], axis=0, return_index=True)
    return places[firsts].tolist()
