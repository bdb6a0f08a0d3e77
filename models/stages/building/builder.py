"""A builder collects a stage's blocks. It obeys stated widths, and asks the search for others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from beamdsp.models.blocks.base import Block, Chosen, Step, is_among
from beamdsp.models.blocks.keep import Keep
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format, magnitude_bits, power_of_two, quantize
from beamdsp.models.keys import LARGEST
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Stream, Word
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.keys import StageKeys

# No constant cancels an offset that differs by more LSBs than this between channels or samples.
_MOST_DOUBT = Fraction(1, 32)


@dataclass
class Trial:
    """A trial is one attempt at the free widths. Each is named by the error that it governs."""

    proposed: dict[Source, int]
    precision: int
    """The significant bits to try where nothing is proposed."""
    design_bits: int
    """The bits to which designed coefficients are known."""
    rounds_twice: bool = False
    """Whether a last rounding that truncates has one to the nearest before it."""
    register_words: int = 1
    """A parameter of a formula takes so many words of the bus."""
    is_tight: bool = True
    """The search that derives registers keeps the first, plainer proofs, as old lock files do."""
    used: dict[Source, int] = field(default_factory=dict)
    ports: dict[Source, list[int]] = field(default_factory=dict)
    """At each of these numbers, a width just fills a port of a DSP block."""


@dataclass(frozen=True)
class Readers:
    """This is what a stage may leave to the stages that read it, or do for them."""

    take_offset: bool = False
    """Dropping bits leaves an offset. Otherwise the stage's last rounding cancels that."""
    take_gain: bool = False
    """The stage leaves its gain to them, since it cancels there or costs less."""
    can_take_gain: bool = False
    """They would still be right if the stage's pinned blocks left a gain to them."""
    expected: Mapping[str, Fraction] = field(default_factory=dict)
    """They are pinned to an input whose fields owe these gains."""
    gain: Fraction = Fraction(1)
    """They will multiply by this, unless their input comes with it."""
    plain_sum: int = 0
    """All of them only add the results up, at most so many at a time."""


class Builder:
    """A builder has the steps of one stage so far. `signal` is the result of the latest."""

    def __init__(
        self,
        stage: StageKeys,
        signal: Stream,
        reference: Reference,
        trial: Trial,
        *,
        final: bool,
        readers: Readers | None = None,
    ) -> None:
        self.stage, self.signal, self.trial, self.final = stage, signal, trial, final
        self.reference, self.readers = reference, readers or Readers()
        self.cancels_offset = stage.chooses_rounding and not self.readers.take_offset
        self.steps: list[Step] = []

    def name(self, role: str) -> str:
        return f"{self.stage.name}_{role}"

    def add(self, block: Block) -> None:
        self.steps.append(Step(block, self.signal, block.prove(self.signal)))
        self.signal = self.steps[-1].result
        if self.peak() > LARGEST**2:
            raise InputError(f"the signal would exceed {LARGEST**2:g}; lower the gain")

    def words(self, field: Chosen = None) -> list[Word]:
        return [word for name, word in self.signal.fields.items() if is_among(name, field)]

    def numbers(self, *, but: str = "") -> Chosen:
        """Give the fields that are no flags. A block that is given None acts on all."""
        fields = self.signal.fields
        chosen = tuple(name for name, word in fields.items() if not word.is_flag and name != but)
        return None if len(chosen) == len(fields) else chosen[0] if len(chosen) == 1 else chosen

    def peak(self, field: Chosen = None) -> Fraction:
        return max(word.bounds.peak for word in self.words(field))

    def choose(self, role: str, cause: str, guess: int, least: int, most: int | None = None) -> int:
        """Give a free number, for which one more halves the error."""
        source = Source(self.name(role), cause)
        number = max(self.trial.proposed.get(source, guess), least)
        self.trial.used[source] = number if most is None else min(number, most)
        return self.trial.used[source]

    def fraction_bits(self, role: str, cause: str, peak: Fraction, most: int | None = None) -> int:
        """Give free fraction bits for values as large as `peak`."""
        top = magnitude_bits(peak)
        return self.choose(role, cause, self.trial.precision - top, 1 - top, most)

    def keep(self, *also: str) -> None:
        """Drop the fields that the key `fields` leaves out, unless they are `also` needed."""
        kept = tuple(field for field in self.signal.fields if self.wants(field) or field in also)
        if len(kept) < len(self.signal.fields):
            is_first = not any(isinstance(step.block, Keep) for step in self.steps)
            self.add(Keep(name=self.name("fields" if is_first else "results"), fields=kept))

    def wants(self, field: str) -> bool:
        return field in (self.stage.fields or (field,))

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

    def trim(self, role: str, field: Chosen = None, *, is_last: bool = False) -> None:
        """Drop the fraction bits that the rest of the chain does not need."""
        present = max(word.fraction_bits for word in self.words(field))
        rounder = self.free_rounder(role, self.peak(field), present)
        if rounder.fraction_bits < present:
            doubt = max(rounder.doubt(w.bounds, w.fraction_bits) for w in self.words(field))
            if doubt > _MOST_DOUBT * power_of_two(-rounder.fraction_bits):
                rounder = replace(rounder, rounding=self.stage.rounding)
            rounder = self.levelled(rounder, field) if is_last else rounder
            self.add(Requantize(name=self.name(role), rounder=rounder, field=field))

    def levelled(self, rounder: Rounder, field: Chosen) -> Rounder:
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

    def grown(self, values: Sequence[Fraction], reference: Format | None = None) -> Format:
        """Give the reference format, with as many more integer bits as `values` need."""
        reference = reference or self.reference.format
        codes = (*quantize(values, reference.fraction_bits), reference.min_code, reference.max_code)
        return Format.holding(min(codes), max(codes), reference.fraction_bits)

    def ideal_range(self, field: Chosen = None) -> list[Fraction]:
        return [x for word in self.words(field) for x in (word.bounds.low, word.bounds.high)]
