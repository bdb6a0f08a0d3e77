"""The inputs of the regression. They are made from the model, so they suit any design."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..models.beam import BeamSignal
from ..models.beam.base import bipolar
from ..models.chain import Chain
from ..models.conversion import digitize
from ..models.integers import NATIVE_BITS, Array
from ..models.response import UNIT, Response

DEFAULT_SAMPLES = 1000
MAX_SAMPLES = 1 << 24
RETUNED = "retuned"
"""The stimulus during which the registers are rewritten."""
_RESULTS_WANTED = 24
_MAX_DEFAULT_SAMPLES = 1 << 23


def default_lengths(chain: Chain) -> tuple[int, int]:
    """The samples for most stimuli, and for the long one that fills every delay line."""
    rates = list(chain.rates())
    ratios = [Fraction(1), *(ratio for _, ratio in rates)]
    per_result = 1 / min(ratios)
    memory = sum(
        step.block.memory / before for (step, _), before in zip(rates, ratios, strict=False)
    )
    wanted = min(_RESULTS_WANTED * per_result, max(3 * per_result, Fraction(20_000)))
    usual = max(DEFAULT_SAMPLES, math.ceil(wanted))
    long = usual + math.ceil(memory * Fraction(9, 8))
    return min(usual, _MAX_DEFAULT_SAMPLES), min(long, _MAX_DEFAULT_SAMPLES)


def noise(chain: Chain, length: int, random: np.random.Generator) -> Array:
    """Every raw code is as likely as any other."""
    return with_markers(chain, _random_codes(chain, length, random), random)


def with_markers(chain: Chain, codes: Array, random: np.random.Generator) -> Array:
    """Markers at random: stretches with a few, and stretches where most fall in an open window."""
    if not chain.marked:
        return codes
    ratio = next(ratio for s, ratio in chain.rates() if s.block.reads_marker)
    crowded = np.arange(len(codes)) * ratio.numerator // (4 * ratio.denominator) % 2 == 1
    markers = random.random(len(codes)) < np.where(crowded, 0.5, float(ratio))
    markers[:1] = True
    return np.column_stack([codes, markers.astype(np.int64)])


def _random_codes(chain: Chain, length: int, random: np.random.Generator) -> Array:
    (low, high), shape = chain.input.raw_range, (length, len(chain.source.columns))
    if chain.input.format.width < NATIVE_BITS:
        return random.integers(low, high, shape, endpoint=True).astype(chain.input.raw_dtype)
    codes = np.zeros(shape, object)
    for _ in range(0, chain.input.format.width, 32):
        codes = codes << 32 | random.integers(0, 1 << 32, shape).astype(object)
    return (codes % (high - low + 1) + low).astype(chain.input.raw_dtype)


def _responses(chain: Chain) -> list[Response]:
    """From the input to each word of the leading linear stages, and to their coefficient errors."""
    found = []
    for step in chain.steps:
        bounds = step.result.words[0].bounds
        origin = chain.input.word.bounds
        if step.block.rate_change is None or (bounds.drive.low, bounds.drive.high) != (
            origin.low,
            origin.high,
        ):
            break
        found += [e.response for e in bounds.errors if e.source.cause == "coefficients"][-1:]
        found.append(bounds.drive.response)
    return list({id(response): response for response in found}.values()) or [UNIT]


def worst_case(chain: Chain, length: int) -> Array:
    """The sign sequences that drive words to their largest and their smallest values.

    The output's come first and have half of `length`; inner words share the rest.
    """
    responses = _responses(chain)[::-1]
    stride = math.ceil(max((1 / ratio for _, ratio in chain.rates()), default=1))
    signs: list[Array] = []
    for index, response in enumerate(responses):
        room = max(length // (4 * (len(responses) - 1) if index else 4), 1)
        phases = (response.samples[phase :: response.phases] for phase in range(response.phases))
        pattern = max(phases, key=lambda h: np.abs(h).sum())[:room][::-1] >= 0
        for polarity in (pattern, ~pattern):
            # The peak must fall on a sample that decimation keeps.
            lead = (1 - sum(map(len, signs)) - len(polarity)) % stride if stride < room else 0
            signs += [np.full(lead, polarity[0]), polarity]
    return _rails(chain, np.resize(np.concatenate(signs), length)[:, None])


def _rails(chain: Chain, high: Array) -> Array:
    word = chain.input.word
    levels = chain.input.encode(np.array([word.low, word.high], word.dtype))
    return levels[np.broadcast_to(high, (len(high), len(chain.source.columns))).astype(int)]


def stimuli(
    chain: Chain, beam: BeamSignal, length: int | None, seed: int
) -> Iterator[tuple[str, Array]]:
    """Each stimulus by name, as raw codes."""
    random = np.random.default_rng(seed)
    for name, codes in _signals(chain, length, random):
        yield name, with_markers(chain, codes, random)
    assert chain.source.rate
    record = beam.generate(
        chain.input, chain.source.rate, length or default_lengths(chain)[0], seed
    )
    yield "beam", beam_codes(chain, record.samples, beam)
    if any(sized.stage.tunable for sized in chain.stages):
        yield RETUNED, noise(chain, 3 * (length or default_lengths(chain)[0]), random)


def beam_codes(chain: Chain, samples: Array, beam: BeamSignal) -> Array:
    """A beam signal as raw codes, with a marker at the start of each bunch's period."""
    codes = digitize(samples, chain.input)
    if not chain.marked:
        return codes
    period = getattr(beam, "period", len(codes))
    markers = (np.arange(len(codes)) - period / 4) % period < 1
    return np.column_stack([codes, markers.astype(np.int64)])


def _tone(turns: Array, phases: Array, length: int) -> Array:
    """A sine in each column. Few are computed, and the rest follow by the addition theorem."""
    side = math.isqrt(length) + 1
    fine = np.exp(2j * np.pi * (turns * np.arange(side)[:, None] + phases))
    coarse = np.exp(2j * np.pi * turns * side * np.arange(side)[:, None, None])
    return (coarse * fine).imag.reshape(-1, len(turns))[:length]


def _signals(
    chain: Chain, length: int | None, random: np.random.Generator
) -> Iterator[tuple[str, Array]]:
    usual, long = (length, length) if length else default_lengths(chain)
    input, word, shape = chain.input, chain.input.word, (usual, len(chain.source.columns))
    time, column = np.arange(usual)[:, None], np.arange(shape[1])

    impulse = np.zeros(shape, word.dtype)
    impulse[column % usual, column] = word.high or word.low
    impulse[(usual // 2 + column) % usual, column] = word.low or word.high
    yield "impulse", input.encode(impulse)

    heights = np.array([(word.high or word.low) // (1 + int(k) % 3) for k in column], word.dtype)
    yield "step", input.encode(np.where(time >= usual // 8, heights, 0 * heights))

    # Both rails, in every combination of two neighbouring columns.
    quarter = 4 * time // usual
    yield "rails", _rails(chain, np.where(column % 2, (quarter + 1) % 4 < 2, quarter % 2 == 0))

    yield "worst_case", worst_case(chain, usual)

    centre, half = bipolar(input)
    steps = np.array([0.5, 0.05, 0.005])[:, None] * random.random((3, shape[1]))
    tones = np.mean([_tone(step, random.random(shape[1]), usual) for step in steps], axis=0)
    yield "tones", digitize(centre + half * tones, input)

    yield "noise", _random_codes(chain, long, random)

    # Small values reach what large ones never do: zero sums, ties and limit cycles.
    small = np.clip(random.integers(-3, 4, shape).astype(word.dtype), word.low, word.high)
    yield "near_zero", input.encode(small)
