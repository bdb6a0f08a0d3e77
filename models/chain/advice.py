"""The warnings about a sized chain. A value is advised only once it has been tried."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from beamdsp.models.chain.graph import routes, upstream
from beamdsp.models.chain.linear import reached
from beamdsp.models.chain.results import field_name
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import MAX_WIDTH, Format, log2
from beamdsp.models.proof.bounds import TUNED
from beamdsp.models.proof.stream import Word
from beamdsp.models.stages.keys import Role
from beamdsp.models.stages.own import OwnStage
from beamdsp.models.stages.quotients import PositionStage
from beamdsp.models.stages.timing import SplitStage

Stages = Sequence[SizedStage]
Retry = Callable[[str, dict[str, Any]], Stages]
"""Sizes the chain again, with other keys in the stage of this name."""

# An output that has lost this many bits, or half of them, has lost its resolution.
_NOTABLE_BITS = 4
_NARROW_WORD = 8
_FEWEST_LEVELS = 4
# So narrow an input may come from a sigma-delta modulator, whose noise is far from white.
_WIDEST_MODULATOR = 6


def warnings(stages: Stages, outputs: Mapping[str, str], retry: Retry) -> list[str]:
    earlier = upstream(stages)
    found = [
        f"stage {sized.stage.name!r}: {text}"
        for sized in stages
        for text in (
            *_overflows(sized, retry),
            *_wrong_filter(sized),
            *sized.stage.doubts(sized.source),
            *_flags_as_numbers(sized),
            *_pairs_of_a_split(sized, earlier[sized.name]),
        )
    ]
    for stream, end in outputs.items():
        before = earlier[end]
        for field, word in before[-1].result.fields.items():
            texts = (_large_bound(before, word), _lost_resolution(before, field, retry))
            found += [f"output {field_name(stream, field)}: {text}" for text in texts if text]
    return found


def _flags_as_numbers(sized: SizedStage) -> Iterator[str]:
    """A flag beside a signal was hardly meant to get that signal's gain or filter."""
    given, results = sized.source.fields, sized.result.fields
    numbers = [field for field, word in given.items() if not word.is_flag]
    for field, word in given.items():
        if numbers and word.is_flag and field in results and not results[field].is_flag:
            yield (
                f"it works on the flag {field} as on a signal, so that is no longer 0 or 1; read "
                f'one field with from = "{sized.reads[0]}.{numbers[0]}", and take the flag from '
                f"stage {sized.reads[0]!r}"
            )


def _pairs_of_a_split(sized: SizedStage, earlier: Stages) -> Iterator[str]:
    """A position takes neighbouring channels, and after a split those are of one electrode."""
    for split in earlier if isinstance(sized.stage, PositionStage) else ():
        is_spread = 1 < split.source.channels < split.result.channels == sized.source.channels
        if is_spread and isinstance(split.stage, SplitStage):
            yield (
                f"it compares neighbouring channels, which after stage {split.name!r} are "
                "successive samples of one electrode; put it before that stage"
            )


def _tried(retry: Retry, sized: SizedStage, **keys: Any) -> SizedStage | None:
    """The stage as it comes out with these keys; None if the design is then refused."""
    try:
        stages = retry(sized.stage.name, keys)
    except InputError:
        return None
    return next(other for other in stages if other.stage.name == sized.stage.name)


def _overflows(sized: SizedStage, retry: Retry) -> list[str]:
    texts = {risk: risk.text for risk in sized.overflow_risks}
    for stated in dict.fromkeys(sized.stage.stated_formats):
        if own := [risk for risk in texts if risk.needs and risk.limit == stated]:
            ends = [end for risk in own for end in risk.needs or ()]
            if roomy := _roomy(sized, retry, stated, min(ends), max(ends)):
                texts[own[-1]] += f"; {roomy} would hold it"
    return [*texts.values()]


def _roomy(sized: SizedStage, retry: Retry, stated: Format, low: int, high: int) -> Format | None:
    least = Format.holding(low, high, stated.fraction_bits, signed=stated.signed)
    # The errors before a wider output differ, and may just carry into one more bit.
    for roomy in (least, Format(least.integer_bits + 1, least.fraction_bits)):
        tried = max(roomy.width, roomy.integer_bits) <= MAX_WIDTH and _tried(
            retry, sized, output=sized.stage.output_with(stated, roomy)
        )
        if tried and not any(risk.limit == roomy for risk in tried.overflow_risks):
            return roomy
    return None


def _wrong_filter(sized: SizedStage) -> Iterator[str]:
    if (figures := reached(sized)) and figures.shortfall:
        yield figures.shortfall
    if sized.is_pinned and sized.has_drifted:
        yield (
            "its pinned coefficients are not quite those of the filter that its keys describe, "
            "and the bound counts that; delete its `pinned` tables to design it again"
        )


def _large_bound(stages: Stages, word: Word) -> str | None:
    bounds, lsb = word.bounds, word.format.lsb
    if bounds.void:
        return None if bounds.void == TUNED else f"it has no error bound, because {bounds.void}"
    if bounds.error < lsb:
        return None
    shares = Counter[tuple[int, str]]()
    for source, error in bounds.budget.items():
        place = next(k for k, sized in enumerate(stages) if source.block in error_names(sized))
        shares[place, source.cause] += error  # type: ignore[assignment]
    (place, cause), _ = shares.most_common(1)[0]
    stage = stages[place].stage
    text = (
        f"the error bound is {show_bound(float(bounds.error / lsb))}, so the promise of less "
        f"than 1 LSB does not hold; the largest part is from the {cause} of stage {stage.name!r}"
    )
    keys = stage.stated(Role.WIDTH)
    if cause == "rounding" and stage.rounding in ("floor", "zero"):
        keys.append(f'rounding = "{stage.rounding}"')
    return f"{text}, which states {' and '.join(keys)}" if keys else text


def error_names(sized: SizedStage) -> set[str]:
    """The names under which a stage's errors stand in an error budget."""
    return {sized.stage.name, *(name for step in sized.steps for name in step.block.error_names)}


def show_bound(bound: float | None) -> str:
    if bound is None:
        return "no bound"
    digits = 3 if bound < 0.999 or bound >= 1 else 9
    # Rounded up, so that what is shown is still a bound.
    shown = -(-bound * 10**digits // 1) / 10**digits
    return f"{shown:.{digits}f} LSB" if bound < 1e6 else f"{bound * 1.001:.3e} LSB"


def show_offset(offset: float) -> str:
    """Put an offset in LSB into words, or give none if it would read as zero."""
    return f"offset about {offset:.2f} LSB" if offset >= 0.005 else ""


def _used_bits(word: Word) -> float:
    """The logarithm of the number of codes that the ideal range spans."""
    return log2(1 + (word.bounds.high - word.bounds.low) / word.format.lsb)


def _lost_resolution(stages: Stages, field: str, retry: Retry) -> str | None:
    last = stages[-1]
    word, reference = last.result.fields[field], last.reference.of_field(field)
    is_own_flag = isinstance(last.stage, OwnStage) and word.format.width == 1
    is_decided = any(sized.stage.decides for sized in stages)
    if word.is_flag or is_own_flag or is_decided:  # a flag should have one bit
        return None
    used, meant = _used_bits(word), float(stages[0].origin.input_format.width * reference.power)
    if field == "phase" and reference.phase:
        meant = reference.phase.width
    if word.bounds.high == word.bounds.low:
        return "it is a constant, whatever the input"
    is_stated = last.stage.output or last.stage.output_bits
    if field == "sum" and "sum_bits" in type(last.stage).model_fields:
        return None
    lost = meant - used >= min(_NOTABLE_BITS, meant / 2)
    if lost and (not is_stated or 2**used < _FEWEST_LEVELS):
        wanted = math.ceil(meant)
        text = (
            f"the signal has the resolution of {wanted} bits, but spans only {used:.1f} bits of "
            f"{word.format}"
        )
    elif not is_stated and (gained := _gained_bits(stages, field, used)):
        text, wanted = f"{word.format} keeps the input's LSB, but {gained[0]}", gained[1]
        wanted += word.format.width
    else:
        return None
    wanted = min(max(wanted, 2), MAX_WIDTH)
    tried = _tried(retry, last, output=None, output_bits=wanted)
    if tried and _used_bits(tried.result.fields[field]) >= max(wanted - 2, used + 0.5):
        text += f"; output_bits = {wanted} in stage {last.stage.name!r} would keep them"
    return text


def _gained_bits(stages: Stages, field: str, used: float) -> tuple[str, int] | None:
    """What averaging has gained, if that is much beside `used` bits: in words, and in bits."""
    quieter = filtered = summed = 0.0
    decimates = False
    for step in (step for sized in routes(stages, [stages[-1].name])[0] for step in sized.steps):
        for word in step.result.fields.values():
            filtered = max(filtered, word.bounds.input_bound.response.averaging_bits)
        if (step.block.sampling.rate_change or 0) < 1:
            sums = [math.log2(factor.length) for factor in step.block.factors]
            filtered, summed = filtered + max(sums, default=0) / 2, summed + sum(sums)
            quieter, filtered, decimates = quieter + filtered, 0, True
    quieter += filtered
    if quieter < max(used / 2, 0.99) or not (decimates or used <= _NARROW_WORD):
        return None
    cause = "the decimation" if decimates else "averaging"
    noise, grown = f"{quieter:.3g} bits against white noise", math.ceil(summed)
    if summed > quieter and stages[0].origin.input_format.width <= _WIDEST_MODULATOR:
        return f"{cause} gained {grown} bits in its sums, and {noise}", grown
    return f"{cause} gained {noise}", math.ceil(quieter)
