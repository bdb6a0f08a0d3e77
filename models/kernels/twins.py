"""This table has the kernel of each block."""

from collections.abc import Callable
from typing import Any, NamedTuple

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
from beamdsp.models.blocks.keep import Keep
from beamdsp.models.blocks.marker import Marker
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
from beamdsp.models.blocks.twins import Twins
from beamdsp.models.blocks.unwrap import Unwrap
from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.models.kernels import (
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
    keep,
    marker,
    means,
    mixer,
    moving_sum,
    oscillator,
    peak,
    reduce,
    section,
    split,
    threshold,
    unwrap,
    window_sum,
)
from beamdsp.models.proof.rounder import Rounder
from beamdsp.models.proof.stream import Process, Stream


class Kernel(NamedTuple):
    start: Callable[..., Any]
    """This starts the kernel at rest: of one word for a `WordBlock`, or else of all columns."""
    start_rounded: Callable[[Any, Stream, Rounder, Stream], Process | None] | None = None
    """This starts the block and the rounding after it as one pass, where it can."""


KERNELS = Twins(
    "kernel",
    {
        CanonicalSection: Kernel(canonical_section.start),
        Cic: Kernel(cic.start),
        Cordic: Kernel(cordic.start),
        Count: Kernel(following.start_count),
        Decimate: Kernel(decimate.start),
        Delay: Kernel(delay.start),
        Delta: Kernel(delta.start),
        Energy: Kernel(energy.start),
        ExpressionBlock: Kernel(expression.start),
        Fir: Kernel(fir.start, fir.start_rounded),
        Keep: Kernel(keep.start),
        Last: Kernel(following.start_last),
        Marker: Kernel(marker.start),
        Mixer: Kernel(mixer.start),
        MovingMean: Kernel(means.start_moving),
        MovingSum: Kernel(moving_sum.start),
        Oscillator: Kernel(oscillator.start),
        OwnComponent: Kernel(component.start),
        Peak: Kernel(peak.start),
        Reduce: Kernel(reduce.start),
        Section: Kernel(section.start),
        Split: Kernel(split.start),
        Threshold: Kernel(threshold.start),
        Unwrap: Kernel(unwrap.start),
        WindowMean: Kernel(means.start_of_windows),
        WindowSum: Kernel(window_sum.start),
    },
)
