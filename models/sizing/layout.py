"""One pass over a chain's stages, which gives each its blocks: new ones, or its pinned ones."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from beamdsp.models.blocks.base import Block
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.chain.graph import walk
from beamdsp.models.chain.input import Input
from beamdsp.models.chain.joins import Link, joined, links_of
from beamdsp.models.chain.pins import Origin, Pin, stale_pins
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, StalePin, Unstable, located
from beamdsp.models.filters.drift import Drift
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.stream import Stream
from beamdsp.models.sizing.readers import readers_of
from beamdsp.models.stages.base import FilterStage, Stage, build_stage, require_fields
from beamdsp.models.stages.building.builder import Builder, Readers, Trial
from beamdsp.models.stages.building.reference import Reference
from beamdsp.models.stages.joint import JOINT, build_joint, joint_drift
from beamdsp.models.stages.pointwise import RoundStage

# The first lock files hold coefficients that were designed in doubles, and do not say for what
# rate. Those that are further off than doubles explain were designed for another.
_MISMATCH_AFTER_AN_EDIT = 1e-13
_MISMATCH = 1e-4


class _Arrival(NamedTuple):
    signal: Stream
    reference: Reference
    links: tuple[Link, ...] = ()


def lay_out(
    input: Input,
    rate: Fraction,
    stages: Sequence[Stage],
    pins: Mapping[str, Pin],
    trial: Trial,
    ends: Collection[str],
    design_bits: Mapping[str, int] | None = None,
) -> tuple[SizedStage, ...]:
    """Give each stage its blocks. `design_bits` by stage take the place of those of `trial`."""
    sized: list[SizedStage] = []
    stale: list[tuple[str, str]] = []

    places, readers = dict[str, _Place](), readers_of(stages, pins, ends)

    def join(stage: Stage, given: list[_Arrival]) -> _Arrival:
        with located(f"stage {stage.name!r}"):
            links = links_of(stage, [arrival.signal for arrival in given])
            signal = joined(links)
        own = (a.reference.of_field(field) for a, field in zip(given, stage.picks, strict=True))
        finest = max(own, key=lambda r: r.format.fraction_bits)
        return _Arrival(signal, finest, links)

    def through(stage: Stage, given: _Arrival) -> _Arrival:
        reference, before = given.reference, places.get(stage.reads[0])
        if (
            isinstance(stage, RoundStage)
            and before
            and len(stage.reads) == 1
            and stage.name not in pins
        ):
            reference = replace(reference, ports=before.formats_as_output())
        links, final = given.links or (Link.to(stage.reads[0], given.signal),), stage.name in ends
        own = replace(trial, design_bits=design_bits[stage.name]) if design_bits else trial
        place = places[stage.name] = _Place(
            input, stage, links, given.signal, reference, own, final, readers[stage.name]
        )
        result = None
        if stage.name in pins:
            try:
                result = place.pinned(pins[stage.name], all(s.is_pinned for s in sized))
            except InputError as error:
                reason = str(error) if isinstance(error, StalePin) else f"no longer fits: {error}"
                stale.append((stage.name, reason))
        if result is None:
            # A stage with a stale pin is built too, to see which of the later pins that reaches.
            with located(f"stage {stage.name!r}"):
                result = place.built()
        sized.append(result)
        return _Arrival(result.result, result.reference)

    walk(stages, _Arrival(input.signal(rate), Reference(input.format)), through, join)
    if stale:
        raise stale_pins(stale)
    return tuple(sized)


@dataclass(frozen=True)
class _Place:
    """A stage, and all that comes to it."""

    input: Input
    stage: Stage
    links: tuple[Link, ...]
    source: Stream
    reference: Reference
    trial: Trial
    final: bool
    readers: Readers

    def built(self) -> SizedStage:
        builder = self._builder()
        _build(self.stage, builder)
        return self._sized(builder, is_pinned=False)

    def formats_as_output(self) -> dict[str, Format]:
        builder = replace(self, trial=replace(self.trial, used={}), final=True)._builder()
        _build(self.stage, builder)
        return {field: word.format for field, word in builder.signal.fields.items()}

    def pinned(self, pin: Pin, follows_pins: bool) -> SizedStage:
        if objection := pin.objection or (pin.origin and pin.origin.change(self._origin())):
            raise StalePin(objection)
        builder = self._builder()
        for block in pin.blocks:
            builder.add(block)
        sized = self._sized(builder, is_pinned=True)
        if sized.result.owes_gain and not self.readers.can_take_gain:
            raise StalePin("was pinned to share a gain with its neighbours, which have changed")
        if pin.upstream_may_differ:
            _require_suited(sized, _MISMATCH if follows_pins else _MISMATCH_AFTER_AN_EDIT)
        return sized

    def _builder(self) -> Builder:
        return Builder(
            self.stage,
            self.source,
            self.reference,
            self.trial,
            final=self.final,
            readers=self.readers,
        )

    def _origin(self) -> Origin:
        return Origin.of(self.input, self.source, self.reference)

    def _sized(self, builder: Builder, *, is_pinned: bool) -> SizedStage:
        stage, source, steps = self.stage, self.source, tuple(builder.steps)
        # A gain that is owed belongs to an earlier stage, and not to this one's filter.
        own = [s.block for s in steps if not (isinstance(s.block, Fir) and s.block.owed != 1)]
        try:
            drift = _drift(stage, own, source, self.trial.design_bits)
            result = builder.signal.drifted(stage.name, drift.gain, source)
        except Unstable:  # its pins were designed in doubles, which hid that
            drift, void = Drift(), f"the filter of stage {stage.name!r} is too sharp to be proved"
            result = builder.signal.with_words(
                lambda word: replace(word, bounds=replace(word.bounds, void=void))
            )
        result = replace(result, halves=())
        if result.cadence.base != source.cadence.base:  # messages name the stage, not its block
            result = replace(result, cadence=replace(result.cadence, base=stage.name))
        return SizedStage(
            stage=stage,
            links=self.links,
            source=source,
            result=result,
            steps=steps,
            drift=replace(drift, bits=self.trial.design_bits),
            origin=self._origin(),
            reference=stage.reference_after(source, result, self.reference),
            is_pinned=is_pinned,
        )


def _drift(stage: Stage, blocks: Sequence[Block], source: Stream, bits: int) -> Drift:
    if stage.structure in JOINT:
        return joint_drift(stage, blocks, source, bits)
    return stage.drift(blocks, source, bits) if isinstance(stage, FilterStage) else Drift()


def _build(stage: Stage, builder: Builder) -> None:
    require_fields(stage, builder.signal)
    if stage.structure in JOINT:
        build_joint(stage, builder)
    else:
        build_stage(stage, builder)


def _require_suited(sized: SizedStage, most_mismatch: float) -> None:
    """Refuses what the blocks themselves show to be stale."""
    if sized.drift.mismatch > most_mismatch and sized.has_drifted:
        raise StalePin("was pinned for another sample rate, or for other stages before it")
    # The true range after coefficients that were pinned inexactly is wider than it was thought.
    has_drifted = any(
        source.cause == "design" and error > word.bounds.peak / 2**40
        for word in sized.source.words
        for source, error in word.bounds.budget.items()
    )
    derived = [
        h for h in sized.overflow_risks if h.needs and h.limit not in sized.stage.stated_formats
    ]
    if derived and not (has_drifted or sized.stage.tunable):
        raise StalePin(f"was pinned for a smaller input, so that {derived[0].text}")
