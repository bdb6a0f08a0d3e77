"""The inputs of the regression. They are made from the model, so they suit any design."""

import math
from collections.abc import Iterator

import numpy as np

from beamdsp.models.beam.base import BeamSignal, bipolar
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.conversion import digitize
from beamdsp.models.fixed.integers import NATIVE_BITS, Array
from beamdsp.models.proof.response import UNIT, Response
from beamdsp.sim.stimulus.depth import Lengths, default_lengths, depth_of
from beamdsp.sim.stimulus.ties import ties

MAX_SAMPLES = 1 << 24
RETUNED = "retuned"
"""The stimulus during which the registers are rewritten."""
RESETS = "resets"
"""The stimulus whose first half is played many times, and cut off one clock later each time."""
_LONGEST_BURST = 512


def noise(chain: Chain, length: int, random: np.random.Generator) -> Array:
    """Every raw code is as likely as any other."""
    return with_markers(chain, _random_codes(chain, length, random), random)


def with_markers(chain: Chain, codes: Array, random: np.random.Generator) -> Array:
    """Markers at random: stretches with a few, and stretches where most fall in an open window."""
    if not chain.marked:
        return codes
    ratio = next(s.result.ratio for s in chain.steps if s.block.reading.marker)
    crowded = np.arange(len(codes)) * ratio.numerator // (4 * ratio.denominator) % 2 == 1
    markers = random.random(len(codes)) < np.where(crowded, 0.5, float(ratio))
    markers[:1] = True
    return np.column_stack([codes, markers.astype(np.int64)])


def _random_codes(chain: Chain, length: int, random: np.random.Generator) -> Array:
    input, columns = chain.input, len(chain.source.columns)

    def uniform(low: int, high: int, columns: int) -> Array:
        shape = length, columns
        if input.format.width < NATIVE_BITS:
            codes = random.integers(low, high, shape, endpoint=True)
            return codes.astype(input.raw_dtype, copy=False)
        wide = np.zeros(shape, object)
        for _ in range(0, input.format.width, 32):
            wide = wide << 32 | random.integers(0, 1 << 32, shape).astype(object)
        return (wide % (high - low + 1) + low).astype(input.raw_dtype)

    if input.coding != "twos_complement":
        return uniform(*input.raw_range, columns)
    ranges = [(word.low, word.high) for word in chain.source.words]
    if len(set(ranges)) == 1:
        return uniform(*ranges[0], columns)
    return np.hstack([uniform(low, high, 1) for low, high in ranges])


def _limits(chain: Chain) -> tuple[Array, Array]:
    """The lowest and the highest code of each column."""
    words, dtype = chain.source.words, chain.input.word.dtype
    return np.array([w.low for w in words], dtype), np.array([w.high for w in words], dtype)


def _responses(chain: Chain) -> list[Response]:
    """From the input to each word of the leading linear stages, and to their coefficient errors."""
    found = []
    for step in (step for route in chain.routes[:1] for sized in route for step in sized.steps):
        bounds = step.result.words[0].bounds
        origin = chain.source.words[0].bounds
        if step.block.sampling.rate_change is None or (
            bounds.input_bound.low,
            bounds.input_bound.high,
        ) != (
            origin.low,
            origin.high,
        ):
            break
        found += [e.response for e in bounds.errors if e.source.cause == "coefficients"][-1:]
        found.append(bounds.input_bound.response)
    return list({id(response): response for response in found}.values()) or [UNIT]


def worst_case(chain: Chain, length: int, reach: int = 0) -> Array:
    """The sign sequences that drive words to their largest and their smallest values.

    The output's come first and have half of `length`; inner words share the rest. Each of the
    output's may be `reach` samples longer, and the whole grows by that.
    """
    responses = _responses(chain)[::-1]
    stride = math.ceil(1 / min(chain.ratios))
    signs: list[Array] = []
    for index, response in enumerate(responses):
        room = max(length // (4 * (len(responses) - 1) if index else 4), 1)
        room += 0 if index else reach
        phases = (response.samples[phase :: response.phases] for phase in range(response.phases))
        pattern = max(phases, key=lambda h: np.abs(h).sum())[:room][::-1] >= 0
        for polarity in (pattern, ~pattern):
            # The peak must fall on a sample that decimation keeps.
            lead = (1 - sum(map(len, signs)) - len(polarity)) % stride if stride < room else 0
            signs += [np.full(lead, polarity[0]), polarity]
    length += max(sum(map(len, signs[:4])) - length // 2, 0) if reach else 0
    return _rails(chain, np.resize(np.concatenate(signs), length)[:, None])


def _rails(chain: Chain, high: Array) -> Array:
    lows, highs = map(chain.input.encode, _limits(chain))
    return np.where(high, highs, lows)


def both_rails(chain: Chain) -> Array:
    """Two samples: the highest, and then the lowest."""
    return _rails(chain, np.array([[True], [False]]))


def stimuli(
    chain: Chain, beam: BeamSignal, length: Lengths | int | None, seed: int
) -> Iterator[tuple[str, Array]]:
    """Each stimulus of a whole core by name, as raw codes."""
    if length is None:
        usual, long = default_lengths(chain)
        length = Lengths(usual, long, 3 * usual)
    lengths = length if isinstance(length, Lengths) else Lengths.all(length)
    yield from stage_stimuli(chain, lengths, seed)
    random = np.random.default_rng([seed, 3])
    yield "tones", with_markers(chain, _tones(chain, lengths.usual, random), random)
    assert chain.source.rate
    record = beam.generate(chain.input, chain.source.rate, lengths.usual, seed)
    yield "beam", beam_codes(chain, record.samples, beam)
    if chain.has_bus:
        yield RETUNED, noise(chain, lengths.retuned, random)


def stage_stimuli(chain: Chain, lengths: Lengths, seed: int) -> Iterator[tuple[str, Array]]:
    """The stimuli that need no more than the range of each word."""
    random = np.random.default_rng(seed)
    for name, codes in _signals(chain, lengths, random):
        yield name, with_markers(chain, codes, random)


def beam_codes(chain: Chain, samples: Array, beam: BeamSignal) -> Array:
    """A beam signal as raw codes, with its markers if the chain reads any."""
    codes = digitize(samples, chain.input)
    if not chain.marked:
        return codes
    return np.column_stack([codes, beam.markers(len(codes)).astype(np.int64)])


def _tone(turns: Array, phases: Array, length: int) -> Array:
    """A sine in each column. Few are computed, and the rest follow by the addition theorem."""
    side = math.isqrt(length) + 1
    fine = np.exp(2j * np.pi * (turns * np.arange(side)[:, None] + phases))
    coarse = np.exp(2j * np.pi * turns * side * np.arange(side)[:, None, None])
    return (coarse * fine).imag.reshape(-1, len(turns))[:length]


def _tones(chain: Chain, length: int, random: np.random.Generator) -> Array:
    (centre, half), columns = bipolar(chain.input), len(chain.source.columns)
    tones = np.zeros((length, columns))
    for fastest in (0.5, 0.05, 0.005):
        tones += _tone(fastest * random.random(columns), random.random(columns), length)
    return digitize(centre + half / 3 * tones, chain.input)


def _slow_noise(chain: Chain, length: int, random: np.random.Generator) -> Array:
    """Noise at the lowest rate in the chain, which a decimating filter does not make small."""
    stride = depth_of(chain).stride
    levels = _random_codes(chain, -(-length // stride), random)
    holds = np.diff(np.arange(0, length, stride), append=length)
    # It can be very long, so its type is as small as will do.
    low, high = chain.input.raw_range
    small = np.min_scalar_type(min(low, -high - 1))
    return np.repeat(levels if levels.dtype == object else levels.astype(small), holds, axis=0)


def _signals(
    chain: Chain, lengths: Lengths, random: np.random.Generator
) -> Iterator[tuple[str, Array]]:
    usual, input, (lows, highs) = lengths.usual, chain.input, _limits(chain)
    shape, column = (usual, len(lows)), np.arange(len(lows))
    up, down = np.where(highs, highs, lows), np.where(lows, lows, highs)

    impulse = np.zeros(shape, lows.dtype)
    impulse[column % usual, column] = up
    impulse[(usual // 2 + column) % usual, column] = down
    yield "impulse", input.encode(impulse)

    step = np.zeros(shape, lows.dtype)
    step[usual // 8 :] = up // (1 + column % 3).astype(lows.dtype)
    yield "step", input.encode(step)

    # Both rails, in every combination of two neighbouring columns.
    quarter = np.arange(4)[:, None]
    corners = _rails(chain, np.where(column % 2, (quarter + 1) % 4 < 2, quarter % 2 == 0))
    yield "rails", np.repeat(corners, np.diff(-(-usual * np.arange(5) // 4)), axis=0)
    if lengths.held:
        yield "held_rails", np.repeat(both_rails(chain), lengths.held, axis=0)

    yield "worst_case", worst_case(chain, usual, lengths.held)

    yield "noise", _random_codes(chain, lengths.noise, random)
    if lengths.slow_noise:
        yield "slow_noise", _slow_noise(chain, lengths.slow_noise, random)

    # Small values reach what large ones never do: zero sums, ties and limit cycles.
    small = np.clip(random.integers(-3, 4, shape).astype(lows.dtype, copy=False), lows, highs)
    yield "near_zero", input.encode(small)

    if lengths.resets:
        # Just enough for a result of every stage, which then stands at each register in turn.
        lag = (
            max(step.result.cadence.lag / step.result.ratio for step in chain.steps)
            if chain.steps
            else 0
        )
        yield RESETS, _random_codes(chain, 2 * min(math.ceil(lag) + 1, _LONGEST_BURST), random)

    if lengths.ties and (found := ties(chain, lengths.ties, random)) is not None:
        yield "ties", found
