"""The stage `threshold`: a flag for each channel that is beyond its limit."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from beamdsp.models.blocks.threshold import Threshold
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.formats import Format, quantize
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import PerChannel
from beamdsp.models.proof.stream import Columns, Process, Stream
from beamdsp.models.stages.base import Stage, exact
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.pointwise import by_channel

_LIMITS: tuple[Literal["above", "below"], ...] = ("above", "below")


class ThresholdStage(Stage):
    widths = ()
    settings = ("above", "below")
    decides = True
    own_structures = ("literal",)

    above: PerChannel | None = None
    below: PerChannel | None = None
    latch: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.above is None and self.below is None:
            raise InputError("give above or below, or both")
        if self.output or self.output_bits:
            raise InputError("a flag has one bit; remove output and output_bits")
        return self

    def limits(self, key: str, source: Stream) -> tuple[float, ...]:
        return by_channel(self, key, source) if getattr(self, key) else ()

    def _excess(self, source: Stream, columns: Columns) -> Array:
        """How far each value is beyond its nearer limit."""
        x, above, below = (
            np.array(columns),
            self.limits("above", source),
            self.limits("below", source),
        )
        over = x - np.array(above or [np.inf])[:, None]
        return np.maximum(over, np.array(below or [-np.inf])[:, None] - x)

    def ideal(self, source: Stream, result: Stream) -> Process:
        held = np.zeros((source.channels, 1), bool)

        def run(columns: Columns) -> Columns:
            flags = self._excess(source, columns) > 0
            if self.latch and flags.size:
                flags = np.logical_or.accumulate(flags, axis=1) | held
                held[:] = flags[:, -1:]
            return list(flags.astype(float))

        return run

    def trusted(self, source: Stream, columns: Columns, margin: float) -> dict[str, Array]:
        return {"flag": np.abs(self._excess(source, columns)).min(axis=0) >= margin}

    def build(self, builder: Builder) -> None:
        if len(builder.signal.fields) > 1:
            fields, stage = [*builder.signal.fields], self.reads[0] or "input"
            raise InputError(
                f"it needs one field, and has {', '.join(fields)}; name one, as in "
                f'from = "{stage}.{fields[0]}"'
            )
        above, below = (exact(self.limits(key, builder.signal)) for key in ("above", "below"))
        if any(low > high for low, high in zip(below, above, strict=False)):
            raise InputError("below is more than above, so the flag would always be set")
        tuned = [key for key in _LIMITS if self.tunes(key)]
        (word,), register = builder.words(), None
        if self.tunable:  # it has room for a limit that is never passed, and one that always is
            limits = quantize((*above, *below), word.fraction_bits)
            low, high = min(word.low, *limits) - 1, max(word.high, *limits) + 1
            register = Format.holding(low, high, word.fraction_bits)
        builder.add(
            Threshold(
                name=builder.name("compare"),
                above=above,
                below=below,
                latch=self.latch,
                fraction_bits=word.fraction_bits,
                tunable=bool(self.tunable),
                only_tunable=tuned[0] if len(tuned) == 1 and above and below else None,
                register=register,
            )
        )

    def fields_after(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        return ("flag",)

    def doubts(self, source: Stream) -> list[str]:
        bounds = source.words[0].bounds
        passed = [limit < bounds.high for limit in self.above or ()]
        passed += [limit > bounds.low for limit in self.below or ()]
        if any(passed):
            return []
        reach = f"{float(bounds.low):g} to {float(bounds.high):g}"
        never = "its flag is never set" + " until it is retuned" * bool(self.tunable)
        return [f"{never}; limits are real values, and its input spans {reach}"]
