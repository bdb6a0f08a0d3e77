"""The `[hardware]` table, and the lanes that follow from it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field

from ..models.chain import Chain
from ..models.errors import InputError, located
from ..models.iir import sections_of
from ..models.keys import Frequency, Keys, show_frequency
from ..models.stages import Stage
from ..models.stages.recursive import MAX_LOOKAHEAD, RecursiveStage
from ..models.stages.windowed import WindowStage
from .control import BusKind
from .decimate import lanes_after_decimation
from .iir import shared_program
from .loop import Loop, schedule
from .pipeline import Options, Pipeline
from .window import require_buildable

MAX_LANES = 256

# The part of a clock period that is planned with: the rest is for the register and long routes.
_PLANNED = 0.6
# Hardware is shared over time only when the clock is at least this many times the sample rate.
_MUCH_FASTER = 8
_MAX_DOUBLINGS = 4


class Hardware(Keys):
    clock: Frequency | None = None
    lanes: Annotated[int, Field(ge=1, le=MAX_LANES)] | None = None
    multipliers: Literal["auto", "dsp", "logic"] = "auto"
    backpressure: bool = False
    bus: BusKind | None = None

    def input_lanes(self, rate: Fraction) -> int:
        needed = math.ceil(rate / self.clock) if self.clock else 1
        if self.clock and needed > (self.lanes or MAX_LANES):
            raise InputError(
                f"{show_frequency(rate)} at a clock of {show_frequency(self.clock)} needs "
                f"{needed} lanes, and there {'are' if self.lanes else 'can be'} "
                f"{self.lanes or MAX_LANES}"
            )
        return self.lanes or needed

    def options(self, rate: Fraction) -> Options:
        if not self.clock:
            return Options(multipliers=self.multipliers)
        interval = math.floor(self.clock * self.input_lanes(rate) / rate)
        return Options(
            period=_PLANNED * 1e9 / float(self.clock),
            multipliers=self.multipliers,
            interval=interval if interval >= _MUCH_FASTER and self.lanes in (None, 1) else 1,
        )

    def late_loops(self, chain: Chain) -> set[str]:
        """The stages whose feedback is too slow for the clock."""
        assert chain.source.rate
        lanes, late = self.input_lanes(chain.source.rate), set[str]()
        p = Pipeline(self.options(chain.source.rate))
        for sized in chain.stages if self.clock else ():
            for step in sized.steps:
                for block in sections_of(step.block):
                    for word in step.source.fields.values():
                        loop = Loop.of(block, word, block.prove_word(word))
                        shared = shared_program(p, loop, word, lanes)
                        if not (shared or schedule(loop, lanes, p.options, p.room).in_time):
                            late.add(sized.stage.name)
                p.spacing *= max(step.block.least_apart // lanes, 1)
            lanes = _lanes_after(sized.stage, lanes)
        return late

    def sized(
        self, stages: Sequence[Stage], rate: Fraction, size: Callable[[list[Stage]], Chain]
    ) -> Chain:
        """The chain, with any look-ahead that is not stated doubled until its loop is in time."""
        free = {s.name for s in stages if isinstance(s, RecursiveStage) and s.lookahead is None}
        free -= {stage.name for stage in stages if stage.tunable}  # their loops are not pipelined
        best = size(self.settle(stages, rate))
        for _ in range(_MAX_DOUBLINGS):
            late = self.late_loops(best) & free if free else free
            if not late:
                break
            best = size(
                [_doubled(s.stage) if s.stage.name in late else s.stage for s in best.stages]
            )
        return best

    def settle(self, stages: Sequence[Stage], rate: Fraction) -> list[Stage]:
        """`stages` with any look-ahead that is not stated set to suit their lanes.

        Stages that cannot be built on their lanes are refused here, with lanes that they can be.
        """
        try:
            return self._settled(stages, rate)
        except InputError as error:
            given = self.lanes or 1
            for lanes in sorted(range(1, MAX_LANES + 1), key=lambda n: (abs(n - given), -n)):
                with suppress(InputError):
                    self.model_copy(update={"lanes": lanes})._settled(stages, rate)
                    break
            else:
                raise
            raise InputError(f"{error}; lanes = {lanes} in [hardware] would work") from None

    def _settled(self, stages: Sequence[Stage], rate: Fraction) -> list[Stage]:
        with located("[hardware]"):
            lanes = self.input_lanes(rate)
        settled = []
        for stage in stages:
            if isinstance(stage, RecursiveStage) and stage.lookahead is None:
                stage = stage.model_copy(update={"lookahead": lanes})
            if isinstance(stage, WindowStage) and stage.tunable and stage.min_length is None:
                stage = stage.model_copy(update={"min_length": lanes + stage.window.pretrigger})
            settled.append(stage)
            with located(f"stage {stage.name!r}"):
                lanes = _lanes_after(stage, lanes)
        return settled


def _doubled(stage: Stage) -> Stage:
    assert isinstance(stage, RecursiveStage)
    depth = 2 * (stage.lookahead or 1)
    return stage.model_copy(update={"lookahead": depth}) if depth <= MAX_LOOKAHEAD else stage


def _lanes_after(stage: Stage, lanes: int) -> int:
    if isinstance(stage, WindowStage):
        window = stage.window.window
        require_buildable(window, lanes)
        if stage.tunable and min(stage.min_length or 0, window.length) < lanes + window.pretrigger:
            raise InputError(
                f"on {lanes} lanes, a tunable window needs a length and a min_length of "
                f"{lanes + window.pretrigger} or more"
            )
        return 1
    change = stage.rate_change
    assert change
    if lanes * change > MAX_LANES:
        raise InputError(f"it would need {lanes * change} lanes, and there can be {MAX_LANES}")
    return lanes_after_decimation(lanes * change.numerator, change.denominator)
