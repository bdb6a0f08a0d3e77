"""The stage `mean`: the mean of each window."""

import numpy as np

from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.models.proof.stream import Process, Stream
from beamdsp.models.stages.building.builder import Builder
from beamdsp.models.stages.building.endings import finish
from beamdsp.models.stages.feedforward import add_division
from beamdsp.models.stages.windowed import WindowStage


class MeanStage(WindowStage):
    widths = ("coefficient_bits",)
    settings = ()

    @property
    def carries_offset(self) -> bool:
        return True

    def ideal(self, source: Stream, result: Stream) -> Process:
        sums = self.ideal_windows(source, np.add)
        return lambda columns: [total / self.window.length for total in sums(columns)]

    def build(self, builder: Builder) -> None:
        builder.add(WindowSum(name=builder.name("sum"), **self.block_keys(builder)))
        add_division(builder, self.window.length)
        finish(builder)
