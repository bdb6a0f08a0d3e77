"""These functions size a mixer's waves, so that each product fits one DSP block if it can."""

import math
from dataclasses import replace
from fractions import Fraction

from beamdsp.models.blocks.mixer import Mixer, nearest_amplitude
from beamdsp.models.blocks.oscillator import Oscillator
from beamdsp.models.blocks.waves import is_complex
from beamdsp.models.proof.bounds import Source
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import power_below
from beamdsp.models.stages.building.endings import finish

# The DSP blocks of most families take two signed words this wide, and add up to this width.
_NARROW, _WIDE, _SUM_BITS = 18, 25, 48
# A table up to this long has only 0 and ±1, unless it has a phase.
_LONGEST_EXACT = 4
# In a longer table than this, the few words that would be ±1 may as well be an LSB less.
_LONGEST_REACHING_ONE = 32


def build_mixer(builder: Builder, step: int, whole: int, phase: Fraction, has_table: bool) -> None:
    """Add a mixer that makes `step` turns in `whole` samples, and end its stage."""
    x, mixer = (
        builder.words()[0],
        (_table if has_table else _oscillator)(builder, step, whole, phase),
    )
    summed = x.peak * mixer.wave_peak * builder.readers.plain_sum
    fits = x.format.width <= _NARROW and mixer.wave_peak < 1 << _WIDE - 1
    is_real = not is_complex(builder.signal)
    builder.add(replace(mixer, tunable=True) if builder.stage.tunable else mixer)
    fits &= isinstance(mixer, Mixer) or not builder.readers.expected
    if fits and is_real and mixer.fraction_bits > 1 and 0 < summed < 1 << _SUM_BITS - 1:
        builder.keep()  # the products stay whole, so that their own DSP blocks can add them up
    else:
        finish(builder)


def _fraction_bits(builder: Builder, integer_bits: int) -> int:
    if builder.stage.coefficient_bits:
        return builder.stage.coefficient_bits - integer_bits
    ports = [_NARROW - integer_bits, _WIDE - integer_bits]
    if summed := builder.words()[0].peak * builder.readers.plain_sum:
        # The block's own sum may be what is full first.
        ports.insert(1, min(_SUM_BITS - summed.bit_length() - integer_bits, ports[1]))
    builder.trial.ports[Source(builder.name("mix"), "coefficients")] = ports
    return builder.fraction_bits("mix", "coefficients", Fraction(1))


def _oscillator(builder: Builder, step: int, whole: int, phase: Fraction) -> Oscillator:
    bits, is_tight = _fraction_bits(builder, 2), builder.trial.is_tight
    name, accumulator_bits = builder.name("mix"), whole.bit_length() - 1
    return Oscillator.rounded(name, accumulator_bits, step, phase, bits, is_tight)


def _table(builder: Builder, step: int, period: int, phase: Fraction) -> Mixer:
    stage, readers, name = builder.stage, builder.readers, builder.name("mix")
    length = period // math.gcd(step, period)
    if not stage.tunable and (owed := readers.expected.get("i", readers.expected.get("q"))):
        bits = _fraction_bits(builder, 2)
        return Mixer.rounded(name, period, step, bits, phase, 1 / owed).tight
    if stage.is_literal or stage.coefficient_bits or length <= _LONGEST_EXACT:
        mixer = Mixer.rounded(name, period, step, _fraction_bits(builder, 2), phase)
        return mixer.tight if builder.trial.is_tight and not stage.tunable else mixer
    # With the gain of its readers in the table, they are left with a power of two.
    amplitude = readers.gain / power_below(readers.gain)
    amplitude = amplitude / 2 if amplitude > 1 else amplitude
    is_free = readers.take_gain and readers.gain == 1
    is_below_one = amplitude < 1 or length > _LONGEST_REACHING_ONE
    bits = _fraction_bits(builder, 1 if is_below_one or is_free else 2)
    if is_free and not is_below_one and bits in (_NARROW - 1, _WIDE - 1):
        amplitude, is_below_one = nearest_amplitude(period, step, bits, phase), True
    return Mixer.rounded(name, period, step, bits, phase, amplitude, is_below_one).tight
