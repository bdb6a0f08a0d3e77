"""Decides what a run drives and for how long, and says what it then cannot see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.registers import RegisterMap
from beamdsp.sim.stimulus.depth import DEFAULT_SAMPLES, MOST_WORDS, Budget, Lengths, depth_of, plan
from beamdsp.sim.stimulus.retuning import MOST_WRITTEN
from beamdsp.sim.subject import Subject

# Clocks times statements of Verilog: some tens of seconds' work for each simulator.
ICARUS_EFFORT = 1 << 28
COMPILED_EFFORT = 1 << 35
_FEWEST = 32
_MOST_SLOW_WORDS = 1 << 27
_FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Part:
    """A stage that is driven alone, and the lengths of its stimuli."""

    subject: Subject
    lengths: Lengths

    @property
    def stage(self) -> str:
        return self.subject.chain.stages[0].stage.name


@dataclass(frozen=True)
class Coverage:
    chain: Chain
    lengths: Lengths
    """For the whole of it."""
    alone: tuple[Part, ...] = ()

    def unseen(self, results: int) -> list[str]:
        """What lies beyond these runs. The whole gave at most so many `results` for a stimulus."""
        depth, longest = depth_of(self.chain), self.lengths.longest_noise
        if any(signal.rate is None for signal in self.chain.streams.values()):
            # Samples count only as far as they made the window trigger.
            longest = min(longest, (results + 1) * depth.stride)
        alone = {part.stage: part for part in self.alone}
        found = []
        for stage, needed in depth.stages.items():
            if needed <= longest:
                continue
            got, how = longest, "of input"
            if part := alone.get(stage):
                needed = depth_of(part.subject.drive).stages[stage]
                got, how = part.lengths.longest_noise, "at its own input"
            if got < needed:
                found.append(
                    f"all of stage {stage!r}: that takes {needed} samples {how}, and it had {got}"
                )
        if alone and longest < depth.filled:
            found.append(
                f"the joints between the stages: that takes {depth.filled} samples of input, "
                f"and they had {longest}"
            )
        return found

    def unseen_settings(self) -> list[str]:
        chain, got = self.chain, self.lengths.retuned
        needed = depth_of(chain).retuned
        found, settings = [], len(RegisterMap(chain).registers)
        if got < needed and chain.has_bus:
            found.append(
                f"the whole effect of retuning: that takes {needed} samples, and it had {got}"
            )
        if settings > MOST_WRITTEN:
            found.append(
                f"every register: it wrote {MOST_WRITTEN} of {settings}, and --seed picks others"
            )
        return found


def cover(
    whole: Subject,
    stages: Sequence[Subject],
    effort: int,
    samples: int | None = None,
) -> Coverage:
    """`stages` can be driven alone.

    A run with a given number of `samples` is meant to be quick. It drives a stage alone only if
    a decimation keeps it from being seen.
    """
    if samples:
        needs, lengths = depth_of(whole.chain).stages, Lengths.all(samples)
        # A stage may have far more channels than the input, as it does behind a split.
        words = samples * whole.chain.columns
        parts = [
            Part(stage, Lengths.all(min(samples, max(words // stage.drive.columns, _FEWEST))))
            for stage in stages
        ]
        hidden = [
            part
            for part in parts
            if needs[part.stage] > max(samples, 2 * depth_of(part.subject.drive).deepest)
        ]
        return Coverage(whole.chain, lengths, tuple(hidden))

    def planned(subject: Subject, *, stages_alone: bool = False) -> Lengths:
        beats = effort // subject.statements // subject.interval
        budget = _budget(subject.chain, beats * subject.input_lanes // subject.beats)
        budget = replace(budget, least=max(DEFAULT_SAMPLES // subject.beats, _FEWEST_SAMPLES))
        return plan(subject.drive, budget, stages_alone=stages_alone)

    lengths = planned(whole, stages_alone=len(stages) == len(whole.chain.stages))
    return Coverage(whole.chain, lengths, tuple(Part(stage, planned(stage)) for stage in stages))


def cover_port(chain: Chain, samples: int | None, *, native: bool) -> Coverage:
    """A port that is not `native` runs in an emulator, or pays much for each call."""
    if samples:
        return Coverage(chain, Lengths.all(samples))
    return Coverage(chain, plan(chain, _budget(chain, _MOST_SLOW_WORDS if native else MOST_WORDS)))


def _budget(chain: Chain, samples: int) -> Budget:
    """At most `samples`, and no more than memory holds with ease."""
    words = max(
        [chain.columns, *(math.ceil(len(s.result.columns) * s.result.ratio) for s in chain.steps)]
    )
    slow_words = MOST_WORDS if chain.marked else _MOST_SLOW_WORDS
    return Budget(min(samples, MOST_WORDS // words), min(samples, slow_words // words))
