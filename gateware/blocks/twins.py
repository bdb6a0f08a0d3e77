"""This table has the gateware of each block."""

from collections.abc import Callable
from typing import Any, NamedTuple

from beamdsp.gateware.blocks import (
    canonical_section,
    cic,
    component,
    cordic,
    decimate,
    delay,
    delta,
    energy,
    expression,
    fir,
    following,
    interleaved_matrix,
    marker,
    means,
    mixer,
    moving_sum,
    oscillator,
    peak,
    reduce,
    section,
    threshold,
    truncated_fir,
    unwrap,
    window_sum,
)
from beamdsp.gateware.datapath.node import Bus, Lanes, Node
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Needs
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import TimedStep, Timing
from beamdsp.gateware.filters.trigger import reducer_for
from beamdsp.gateware.filters.window import Reducer
from beamdsp.gateware.streams.gearbox import split
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.canonical_section import CanonicalSection
from beamdsp.models.blocks.cic import Cic
from beamdsp.models.blocks.cordic import Cordic
from beamdsp.models.blocks.decimate import Decimate
from beamdsp.models.blocks.delay import Delay
from beamdsp.models.blocks.delta import Delta
from beamdsp.models.blocks.energy import Energy
from beamdsp.models.blocks.expression import ExpressionBlock
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.blocks.following import Count, Last
from beamdsp.models.blocks.marker import Marker
from beamdsp.models.blocks.matrix import Matrix
from beamdsp.models.blocks.means import MovingMean, WindowMean
from beamdsp.models.blocks.mixer import Mixer
from beamdsp.models.blocks.moving_sum import MovingSum
from beamdsp.models.blocks.oscillator import Oscillator
from beamdsp.models.blocks.own import OwnComponent
from beamdsp.models.blocks.peak import Peak
from beamdsp.models.blocks.reduce import Reduce
from beamdsp.models.blocks.section import Section
from beamdsp.models.blocks.split import Split
from beamdsp.models.blocks.threshold import Threshold
from beamdsp.models.blocks.truncated_fir import TruncatedFir
from beamdsp.models.blocks.twins import Twins
from beamdsp.models.blocks.unwrap import Unwrap
from beamdsp.models.blocks.window import WindowBlock
from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.models.proof.stream import Word


class Gateware(NamedTuple):
    build: Callable[..., Any]
    """This adds the logic to a pipeline: of one word for a `WordBlock`, or else of a whole bus."""
    needs: Callable[[Any, Word, int, int, Options], Needs] | None = None
    """This says what the block asks of the schedule, given its word, its lanes and its clocks."""
    build_decimating: Callable[[Pipeline, Any, Decimate, Lanes, Word], Lanes] | None = None
    """This builds the block and the decimation after it as one."""
    build_in_turn: Callable[[Pipeline, Any, Node, Word, Timing], Lanes] | None = None
    """This builds an upsampler whose phases come one after the other, with this timing."""
    build_over_beats: Callable[[Pipeline, Any, TimedStep, Bus], Bus] | None = None
    """This builds a block that makes one beat of results from all beats of a sample."""
    check: Callable[[Any, Step, int, int], None] | None = None
    """This refuses a block that cannot be built for its lanes and its beats."""
    build_in_rounds: Callable[..., Any] | None = None
    """This builds a filter on its gathered samples, or a window with the reducer of the rounds."""
    lane_cost: Callable[[Pipeline, Any, Node], float] | None = None
    """This estimates what each lane of such a block takes."""


def _of_windows(
    build: Callable[[Pipeline, Any, Step, Reducer, Bus], Bus],
    lane_cost: Callable[[Pipeline, Any, Node], float],
) -> Gateware:
    def on_all_lanes(p: Pipeline, block: WindowBlock, step: Step, bus: Bus) -> Bus:
        return build(p, block, step, *reducer_for(p, block, step, bus))

    return Gateware(on_all_lanes, build_in_rounds=build, lane_cost=lane_cost)


GATEWARE = Twins(
    "gateware",
    {
        CanonicalSection: Gateware(canonical_section.build, canonical_section.needs),
        Cic: Gateware(cic.build),
        Cordic: Gateware(cordic.build),
        Count: Gateware(following.build_count),
        Decimate: Gateware(decimate.build),
        Delay: Gateware(delay.build),
        Delta: Gateware(delta.build, delta.needs),
        Energy: _of_windows(energy.build, energy.lane_cost),
        ExpressionBlock: Gateware(expression.build),
        Fir: Gateware(
            fir.build,
            fir.needs,
            fir.build_decimating,
            fir.build_in_turn,
            build_in_rounds=fir.build_on_line,
            lane_cost=fir.lane_cost,
        ),
        Last: Gateware(following.build_last),
        Marker: Gateware(marker.build),
        Matrix: Gateware(expression.build, build_over_beats=interleaved_matrix.build),
        Mixer: Gateware(mixer.build),
        MovingMean: Gateware(means.build_moving),
        MovingSum: Gateware(moving_sum.build),
        Oscillator: Gateware(oscillator.build),
        OwnComponent: Gateware(component.build, check=component.check),
        Peak: _of_windows(peak.build, peak.lane_cost),
        Reduce: Gateware(reduce.build, build_over_beats=reduce.build_over_beats),
        Section: Gateware(section.build, section.needs),
        Split: Gateware(split),
        Threshold: Gateware(threshold.build),
        TruncatedFir: Gateware(truncated_fir.build, build_in_turn=truncated_fir.build_in_turn),
        Unwrap: Gateware(unwrap.build),
        WindowMean: Gateware(means.build_of_windows),
        WindowSum: _of_windows(window_sum.build, window_sum.lane_cost),
    },
)
