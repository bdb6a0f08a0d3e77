"""The structures that put other taps in place of a stage's own: `fir`, `factored` and `merged`.

Of merged stages, the first builds the joint filter, and the last rounds the result. So only the
last one's result is what its keys describe. A `peak` after a filter takes over the filter's gain,
and so multiplies once in each window.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.peak import Peak
from beamdsp.models.errors import InputError
from beamdsp.models.filters.drift import Drift
from beamdsp.models.filters.linear import Linear, common_gain
from beamdsp.models.filters.specifications import MAX_TAPS
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import magnitude_bits, rounded_up
from beamdsp.models.proof.stream import Stream
from beamdsp.models.stages.base import DESIGN_BITS, Stage
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.constants import add_gain, add_taps, coefficients_for
from beamdsp.models.stages.building.endings import finish
from beamdsp.models.stages.feedforward import DecimateStage, add_decimation
from beamdsp.models.stages.windowed import PeakStage

JOINT = ("fir", "factored", "merged")
# More than any whole-number tap has, and fewer than a double.
_WHOLE_BITS = 24


def may_follow(run: Sequence[Stage], stage: Stage, rate: Fraction | None) -> bool:
    """Whether `stage` can be merged with `run`, which it reads. `rate` comes to the first."""
    first, last = run[0], run[-1]
    is_open = not (last.output or last.output_bits or last.fields or last.tunable or stage.tunable)
    if not (
        is_open
        and first.is_filter
        and (last.sampling.rate_change or 0) >= 1
        and not last.sampling.first
    ):
        return False
    if _response(tuple(run), rate, DESIGN_BITS) is None:
        return False
    if isinstance(stage, PeakStage):
        is_blind = stage.window.threshold is None
        return is_blind and len(run) == 1 and gain_of(first, rate) is not None
    keeps_rate = stage.sampling.rate_change == 1 or isinstance(stage, DecimateStage)
    return keeps_rate and _response((*run, stage), rate, DESIGN_BITS) is not None


def gain_of(stage: Stage, rate: Fraction | None) -> Fraction | None:
    """What the structure `factored` takes out of the taps."""
    linear = stage.linear(rate, DESIGN_BITS) if "factored" in stage.own_structures else None
    return _common_gain(linear.taps) if linear and not linear.remainder else None


_common_gain = lru_cache(maxsize=16)(common_gain)


def owed_gain(stage: Stage, rate: Fraction | None) -> Fraction:
    """What its result lacks, because a later stage multiplies by it."""
    run = stage.merged
    is_owed = run and run[0].name == stage.name and isinstance(run[-1], PeakStage)
    return (is_owed and gain_of(stage, rate)) or Fraction(1)


def taps_needed(run: Sequence[Stage], rate: Fraction | None, bits: int) -> int:
    """About how many each result takes, for an error of 2**-bits."""
    if isinstance(run[-1], PeakStage):
        run = run[:-1]
    linear = _response(tuple(run), rate, DESIGN_BITS)
    assert linear
    return linear.length(2.0 ** -min(bits, 1000)) // _upsampling(run[0])


def build_joint(stage: Stage, builder: Builder) -> None:
    run, rate = stage.merged or (stage,), builder.signal.rate
    first, last = run[0], run[-1]
    builder.keep()
    if stage.name == first.name:
        builder.store()
        if stage.structure == "factored" or isinstance(last, PeakStage):
            _add_factored(stage, builder)
        else:
            _add_taps(run, builder)
        if isinstance(last, DecimateStage):
            add_decimation(builder, last.factor, last.offset)
    elif isinstance(stage, PeakStage):
        builder.add(Peak(name=builder.name("largest"), **stage.block_keys(builder)))
        add_gain(builder, "gain", owed_gain(first.built_as("merged", run), rate))
    if stage.name == last.name:
        finish(builder)


def joint_drift(stage: Stage, blocks: Sequence[Block], source: Stream, bits: int) -> Drift:
    """How far the ideal taps and their stated tail are from the true response."""
    run = stage.merged or (stage,)
    if stage.structure == "factored" or isinstance(run[-1], PeakStage) or stage.name != run[0].name:
        return Drift()
    linear, fir = _response(run, source.rate, bits), next(b for b in blocks if isinstance(b, Fir))
    assert linear
    beyond = max(_distance(linear, fir.taps.ideal, fir.upsample) - fir.tail, Fraction(0))
    return Drift(beyond + linear.remainder, beyond and beyond / sum(map(abs, fir.taps.ideal)))


def _upsampling(stage: Stage) -> int:
    return max(int(stage.sampling.rate_change or 1), 1)


@lru_cache(maxsize=32)
def _response(run: tuple[Stage, ...], rate: Fraction | None, bits: int) -> Linear | None:
    later = rate and rate * _upsampling(run[0])
    parts = [run[0].linear(rate, bits), *(stage.linear(later, bits) for stage in run[1:])]
    known = [part for part in parts if part]
    return reduce(Linear.then, known) if known == parts and known[0].transfers else None


_distance = lru_cache(maxsize=64)(Linear.distance)


def _add_taps(run: tuple[Stage, ...], builder: Builder) -> None:
    linear, upsample = (
        _response(run, builder.signal.rate, builder.trial.design_bits),
        _upsampling(run[0]),
    )
    assert linear
    if linear.length() > 16 * MAX_TAPS:
        raise InputError(f"its response is too long for structure = {builder.stage.structure!r}")
    taps, tail = coefficients_for(builder, "taps", linear.taps), Fraction(0)
    if linear.whole.poles:
        length = 1 + max((k for k, code in enumerate(taps.codes) if code), default=0)
        if length > MAX_TAPS:
            raise InputError(f"it would take {length} taps, and can have {MAX_TAPS}")
        taps = replace(taps, codes=taps.codes[:length], ideal=taps.ideal[:length])
        tail = rounded_up(_distance(linear, taps.ideal, upsample) * Fraction(1025, 1024), 24)
    add_taps(
        builder, "taps", Fir(name=builder.name("taps"), taps=taps, upsample=upsample, tail=tail)
    )


def _add_factored(stage: Stage, builder: Builder) -> None:
    gain, linear = (
        gain_of(stage, builder.signal.rate),
        stage.linear(builder.signal.rate, DESIGN_BITS),
    )
    if gain is None or linear is None:
        raise InputError(
            'its taps are not short whole numbers times one gain, as structure = "factored" needs'
        )
    ideal = [tap / gain for tap in linear.taps]
    whole = Coefficients.rounded(ideal, _WHOLE_BITS - magnitude_bits(max(map(abs, ideal))))
    builder.add(Fir(name=builder.name("taps"), taps=whole, upsample=_upsampling(stage)))
    add_decimation(builder, (stage.sampling.rate_change or Fraction(1)).denominator)
    builder.trim("sum")
    if not stage.merged:
        add_gain(builder, "gain", gain)
