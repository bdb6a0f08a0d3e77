"""Lays a stage out as blocks, obeying the widths that are stated and asking for the others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Block, Step
from beamdsp.models.blocks.calibrate import Calibrate
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.keep import Keep
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two, quantize
from beamdsp.models.keys import LARGEST
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Stream, Word
from beamdsp.models.stages.keys import StageKeys
from beamdsp.models.stages.reference import Reference

# Truncating after a rounding to this many more bits errs by 31/32 LSB at most.
_GUARD_BITS = 4
# With `output_bits`, a phase shares the amplitude's format unless that costs it more bits.
_SHARED_PHASE_LOSS = 2
# No constant cancels an offset that differs by more LSBs than this between channels or samples.
_MOST_DOUBT = Fraction(1, 32)


@dataclass
class Trial:
    """One attempt at the free widths of a chain. Each is named by the error that it governs."""

    proposed: dict[Source, int]
    precision: int
    """The significant bits to try where nothing is proposed."""
    design_bits: int
    """The bits to which designed coefficients are known."""
    rounds_twice: bool = False
    """Whether a last rounding that truncates has one to the nearest before it."""
    used: dict[Source, int] = field(default_factory=dict)


class Builder:
    """Collects the steps of one stage. `signal` is always the output of the latest.

    Dropping bits leaves an offset. A stage's last rounding cancels that, unless the stage
    `hands_on_offset` to others that do so.
    """

    def __init__(
        self,
        stage: StageKeys,
        signal: Stream,
        reference: Reference,
        trial: Trial,
        *,
        final: bool,
        hands_on_offset: bool = False,
    ) -> None:
        self.stage, self.signal, self.trial, self.final = stage, signal, trial, final
        self.reference = reference
        self.cancels_offset = stage.chooses_rounding and not hands_on_offset
        self.steps: list[Step] = []

    def name(self, role: str) -> str:
        return f"{self.stage.name}_{role}"

    def add(self, block: Block) -> None:
        self.steps.append(Step(block, self.signal, block.prove(self.signal)))
        self.signal = self.steps[-1].result
        if self.peak() > LARGEST**2:
            raise InputError(f"the signal would exceed {LARGEST**2:g}; lower the gain")

    def words(self, field: str | None = None) -> list[Word]:
        return [word for name, word in self.signal.fields.items() if field in (None, name)]

    def peak(self, field: str | None = None) -> Fraction:
        return max(word.bounds.peak for word in self.words(field))

    def choose(self, role: str, cause: str, guess: int, least: int, most: int | None = None) -> int:
        """A free number, for which one more halves the error."""
        source = Source(self.name(role), cause)
        number = max(self.trial.proposed.get(source, guess), least)
        self.trial.used[source] = number if most is None else min(number, most)
        return self.trial.used[source]

    def fraction_bits(self, role: str, cause: str, peak: Fraction, most: int | None = None) -> int:
        """Free fraction bits for values as large as `peak`."""
        top = magnitude_bits(peak)
        return self.choose(role, cause, self.trial.precision - top, 1 - top, most)

    def rounded(self, ideal: Sequence[Fraction], fraction_bits: int) -> Coefficients:
        how = Coefficients.rounded if self.stage.is_literal else Coefficients.sparse
        return how(ideal, fraction_bits)

    def free_coefficients(self, role: str, cause: str, ideal: Sequence[Fraction]) -> Coefficients:
        rounded = self.rounded(ideal, self.fraction_bits(role, cause, max(map(abs, ideal))))
        if not rounded.error:
            self.trial.used[Source(self.name(role), cause)] = rounded.fraction_bits
        return rounded

    def coefficients(self, role: str, ideal: Sequence[Fraction]) -> Coefficients:
        if self.stage.coefficient_bits:
            return Coefficients.of_width(ideal, self.stage.coefficient_bits)
        return self.free_coefficients(role, "coefficients", ideal)

    def fir(
        self, role: str, taps: Sequence[Fraction], upsample: int = 1, field: str | None = None
    ) -> None:
        if list(taps) != [1] or upsample > 1:
            rounded = self.coefficients(role, taps)
            self.add(Fir(name=self.name(role), taps=rounded, upsample=upsample, field=field))

    def roomy_bits(self, peak: Fraction, extra: int = 0) -> int:
        """The integer bits, sign included, that hold `peak` with a tunable stage's headroom."""
        return magnitude_bits(peak) + self.stage.headroom_bits + extra + 1

    def register(self, role: str, top: int, least: int | None = None) -> Format:
        """For a coefficient that is set at run time, with `top` integer bits."""
        if width := self.stage.coefficient_bits:
            bits = width - top
        else:
            bits = self.fraction_bits(role, "coefficients", power_of_two(top - 2))
        return Format(top, bits if least is None else max(bits, least))

    def tunable_fir(
        self, role: str, taps: Sequence[Fraction], register: Format, places: Iterable[int]
    ) -> None:
        rounded, name = Coefficients.in_register(taps, register), self.name(role)
        self.add(Fir(name=name, taps=rounded, tunable=True, register=register, places=(*places,)))

    def own_fir(self, role: str, taps: Sequence[Fraction]) -> None:
        """Taps that the stage's keys give. If it is tunable, they are registers."""
        if self.stage.tunable:
            register = self.register(role, self.roomy_bits(max(map(abs, taps)), 1))
            self.tunable_fir(role, taps, register, range(len(taps)))
        else:
            self.fir(role, taps)

    def roomy_rounder(self, role: str, peak: Fraction, width: int | None = None) -> Rounder:
        """It saturates, with a tunable stage's headroom."""
        top = self.roomy_bits(peak)
        bits = width - top if width else self.fraction_bits(role, "rounding", power_of_two(top - 2))
        return self.rounder_to(Format(top, bits), stated=False)

    def guard(self, role: str, peak: Fraction) -> None:
        rounder = self.roomy_rounder(role, peak)
        self.add(Requantize(name=self.name(role), rounder=rounder, tunable=True, inner=True))

    def finish_gain(self) -> None:
        """End a stage whose gain may change at run time."""
        if not self.stage.tunable:
            self.finish()
            return
        full_scale = power_of_two(self.roomy_bits(self.peak()) - 1)
        values = -full_scale, full_scale / 2
        rounder = self.output_rounder(values, self.grown(values))
        self.finish_with(rounder or self.roomy_rounder("output", self.peak()))

    def keep(self) -> None:
        """Drop the fields that the key `fields` leaves out."""
        kept = tuple(field for field in self.signal.fields if self.wants(field))
        if len(kept) < len(self.signal.fields):
            self.add(Keep(name=self.name("fields"), fields=kept))

    def wants(self, field: str) -> bool:
        return field in (self.stage.fields or (field,))

    def calibrate(
        self,
        role: str,
        gains: Sequence[Fraction],
        offsets: Sequence[Fraction],
        field: str | None = None,
    ) -> None:
        """A gain and an offset for each channel. If the stage is tunable, they are registers."""
        name = self.name(role)
        if not self.stage.tunable:
            rounded = (
                self.coefficients(role, gains),
                self.free_coefficients(role, "offsets", offsets),
            )
            self.add(Calibrate(name=name, gains=rounded[0], offsets=rounded[1], field=field))
            return
        gain = max(map(abs, gains)) or Fraction(1)
        for_gain = self.register(role, self.roomy_bits(gain, 1))
        top = self.roomy_bits(max(*map(abs, offsets), gain * self.peak(field)))
        for_offset = Format(top, self.fraction_bits(role, "offsets", power_of_two(top - 2)))
        self.add(
            Calibrate(
                name=name,
                field=field,
                gains=Coefficients.in_register(gains, for_gain),
                offsets=Coefficients.in_register(offsets, for_offset),
                tunable=True,
                gain_register=for_gain,
                offset_register=for_offset,
            )
        )

    def saturating_rounder(
        self, role: str, low: Fraction, high: Fraction, unit: Fraction
    ) -> Rounder:
        """For a quotient of about `unit`. Below min_level it has no bound, so it needs a limit."""
        bits = self.fraction_bits(role, "rounding", unit)
        lowest, highest = quantize((low, high), bits)
        limit = Format.holding(lowest - (low < 0), highest + 1, bits)
        return replace(self.rounder_to(limit, stated=False), rounding=self.stage.inner_rounding)

    def free_rounder(self, role: str, peak: Fraction, most: int | None = None) -> Rounder:
        fraction_bits = self.fraction_bits(role, "rounding", peak, most)
        return Rounder(fraction_bits=fraction_bits, rounding=self.stage.inner_rounding)

    def rounder_to(self, format: Format, *, stated: bool) -> Rounder:
        # A derived format holds every ideal value, so its limit can only move a result nearer.
        return Rounder(
            fraction_bits=format.fraction_bits,
            rounding=self.stage.rounding,
            limit=format,
            overflow=self.stage.overflow if stated else "saturate",
        )

    def trim(self, role: str, field: str | None = None, *, is_last: bool = False) -> None:
        """Drop the fraction bits that the rest of the chain does not need."""
        present = max(word.fraction_bits for word in self.words(field))
        rounder = self.free_rounder(role, self.peak(field), present)
        if rounder.fraction_bits < present:
            doubt = max(rounder.doubt(w.bounds, w.fraction_bits) for w in self.words(field))
            if doubt > _MOST_DOUBT * power_of_two(-rounder.fraction_bits):
                rounder = replace(rounder, rounding=self.stage.rounding)
            rounder = self._levelled(rounder, field) if is_last else rounder
            self.add(Requantize(name=self.name(role), rounder=rounder, field=field))

    def _levelled(self, rounder: Rounder, field: str | None) -> Rounder:
        if not self.cancels_offset:
            return rounder
        return rounder.levelled(max(self.words(field), key=lambda word: abs(word.bounds.centre)))

    def store(self) -> None:
        """Round the input to `state_bits`, the width of a delay line, if that is stated."""
        if self.stage.state_bits:
            stored = Format.fitting(self.stage.state_bits, self.ideal_range())
            if stored.fraction_bits < max(word.fraction_bits for word in self.words()):
                rounder = self.rounder_to(stored, stated=False)
                self.add(Requantize(name=self.name("state"), rounder=rounder))

    def ideal_range(self, field: str | None = None) -> list[Fraction]:
        return [x for word in self.words(field) for x in (word.bounds.low, word.bounds.high)]

    def grown(self, values: Sequence[Fraction], reference: Format | None = None) -> Format:
        """The reference format, with as many more integer bits as `values` need."""
        reference = reference or self.reference.format
        codes = (*quantize(values, reference.fraction_bits), reference.min_code, reference.max_code)
        return Format.holding(min(codes), max(codes), reference.fraction_bits)

    def output_rounder(self, values: Sequence[Fraction], default: Format) -> Rounder | None:
        """The rounding to the stage's output format; None if that is free."""
        if self.stage.output:
            return self.rounder_to(self.stage.output, stated=True)
        if self.stage.output_bits:
            return self.rounder_to(Format.fitting(self.stage.output_bits, values), stated=False)
        return self.rounder_to(default, stated=False) if self.final else None

    def round_out(
        self,
        role: str,
        rounder: Rounder,
        block: Callable[[str, Rounder], Block],
        field: str | None = None,
    ) -> None:
        """Add `block`, which rounds a result of the stage."""
        if self.cancels_offset:
            rounder = replace(rounder, rounding="even")
        twice = self.final and self.trial.rounds_twice and not self.stage.tunable
        if not (twice and rounder.truncates and rounder.limit):
            self.add(block(self.name(role), rounder))
            return
        limit, bits = rounder.limit, rounder.fraction_bits + _GUARD_BITS
        roomy = Format(limit.integer_bits + 2, bits)
        nearest = Rounder(fraction_bits=bits, rounding="half_up", limit=roomy)
        self.add(block(self.name(role), nearest))
        self.add(Requantize(name=self.name(f"{role}_truncated"), rounder=rounder, field=field))

    def requantize_out(self, role: str, rounder: Rounder, field: str | None = None) -> None:
        def block(name: str, last: Rounder) -> Block:
            last = self._levelled(last, field)
            return Requantize(name=name, rounder=last, field=field, tunable=self.stage.tunable)

        self.round_out(role, rounder, block, field)

    def phase_rounder(self, fraction_bits: int) -> Rounder:
        """A phase that rounds up to π wraps to -π, which is the same angle."""
        limit, rounding = Format(1, fraction_bits), self.stage.rounding
        return Rounder(fraction_bits=fraction_bits, rounding=rounding, limit=limit, overflow="wrap")

    def finish(self, default: Format | None = None, field: str | None = None) -> None:
        """End the stage with its output format."""
        self.keep()
        values = self.ideal_range(field)
        rounder = self.output_rounder(values, default or self.grown(values))
        if rounder is None:
            self.trim("output", field, is_last=True)
        elif field is None:
            self.finish_with(rounder)
        else:
            self.requantize_out("output", rounder, field)

    def finish_with(self, shared: Rounder) -> None:
        """Round all fields alike, unless a phase among them would lose its resolution."""
        own = self._own_phase_rounder(shared)
        if own is None:
            self.requantize_out("output", shared)
        elif self.stage.tunable:  # one guard serves all fields
            assert shared.limit
            bits = max(own.fraction_bits, shared.fraction_bits)
            finer = replace(shared.limit, fraction_bits=bits)
            self.requantize_out("output", self.rounder_to(finer, stated=False))
        else:
            if "amplitude" in self.signal.fields:
                self.requantize_out("output", shared, "amplitude")
            self.requantize_out("phase", own, "phase")

    def _own_phase_rounder(self, shared: Rounder) -> Rounder | None:
        reference, width = self.reference.phase, self.stage.output_bits
        if reference is None or "phase" not in self.signal.fields or self.stage.output:
            return None
        values, is_angle = self.ideal_range("phase"), self.signal.fields["phase"].bounds.circular
        if width:
            own = Format(1, width - 1) if is_angle else Format.fitting(width, values)
            least = min(own.fraction_bits - _SHARED_PHASE_LOSS, reference.fraction_bits)
            if shared.fraction_bits >= least:
                return None
        else:
            own = reference if is_angle else self.grown(values, reference)
            spare = shared.fraction_bits - own.fraction_bits
            if spare == 0 or (spare > 0 and not (is_angle and self.reference.phase_is_stated)):
                return None
        if is_angle:
            return self.phase_rounder(own.fraction_bits)
        return self.rounder_to(own, stated=False)
