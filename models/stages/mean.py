"""The stage `mean`: the mean of each window."""

from fractions import Fraction

import numpy as np

from beamdsp.models.blocks.means import WindowMean
from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.models.proof.stream import Process, Stream
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.endings import finish
from beamdsp.models.stages.feedforward import add_division, mean_rounder
from beamdsp.models.stages.windowed import WindowStage


class MeanStage(WindowStage):
    widths = ("coefficient_bits",)
    has_sized_registers = False

    @property
    def carries_offset(self) -> bool:
        return True

    @property
    def last_gain(self) -> Fraction | None:
        return None if self.window.threshold else Fraction(1, self.window.length)

    @property
    def plain_sum(self) -> int:
        return self.window.length

    def ideal(self, source: Stream, result: Stream) -> Process:
        sums = self.ideal_windows(source, np.add)
        return lambda columns: [total / self.window.length for total in sums(columns)]

    def build(self, builder: Builder) -> None:
        name, keys = builder.name("sum"), self.block_keys(builder)
        if self.tunable:
            builder.add(WindowMean(name=name, rounder=mean_rounder(builder), **keys))
        else:
            builder.add(WindowSum(name=name, **keys))
            add_division(builder, self.window.length)
        finish(builder)
