"""The `[hardware]` table, and the lanes that follow from it."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field

from ..models.errors import InputError, located
from ..models.keys import Frequency, Keys, show_frequency
from ..models.stages import Stage
from ..models.stages.recursive import RecursiveStage
from ..models.stages.windowed import WindowStage
from .decimate import lanes_after_decimation
from .pipeline import Options
from .window import require_buildable

MAX_LANES = 256

# The part of a clock period that is planned with: the rest is for the register and long routes.
_PLANNED = 0.6


class Hardware(Keys):
    clock: Frequency | None = None
    lanes: Annotated[int, Field(ge=1, le=MAX_LANES)] | None = None
    multipliers: Literal["auto", "dsp", "logic"] = "auto"
    backpressure: Literal[False] = False

    def input_lanes(self, rate: Fraction) -> int:
        needed = math.ceil(rate / self.clock) if self.clock else 1
        if self.clock and needed > (self.lanes or MAX_LANES):
            raise InputError(
                f"{show_frequency(rate)} at a clock of {show_frequency(self.clock)} needs "
                f"{needed} lanes, and there {'are' if self.lanes else 'can be'} "
                f"{self.lanes or MAX_LANES}"
            )
        return self.lanes or needed

    @property
    def options(self) -> Options:
        period = _PLANNED * 1e9 / float(self.clock) if self.clock else 0.0
        return Options(period=period, logic_multipliers=self.multipliers == "logic")

    def settle(self, stages: Sequence[Stage], rate: Fraction) -> list[Stage]:
        """`stages` with any look-ahead that is not stated set to suit their lanes.

        Stages that cannot be built on their lanes are refused here.
        """
        with located("[hardware]"):
            lanes = self.input_lanes(rate)
        settled = []
        for stage in stages:
            if isinstance(stage, RecursiveStage) and stage.lookahead is None:
                stage = stage.model_copy(update={"lookahead": lanes})
            settled.append(stage)
            with located(f"stage {stage.name!r}"):
                lanes = _lanes_after(stage, lanes)
        return settled


def _lanes_after(stage: Stage, lanes: int) -> int:
    if isinstance(stage, WindowStage):
        require_buildable(stage.window.window, lanes)
        return 1
    change = stage.rate_change
    assert change
    if lanes * change > MAX_LANES:
        raise InputError(f"it would need {lanes * change} lanes, and there can be {MAX_LANES}")
    return lanes_after_decimation(lanes * change.numerator, change.denominator)
