"""This table has the function that writes the C of each block."""

from collections.abc import Callable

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
from beamdsp.models.blocks.window_sum import WindowSum
from beamdsp.ports.blocks import (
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
    truncated_fir,
    unwrap,
    window_sum,
)

WRITERS: Twins[Callable[..., None]] = Twins(
    "C port",
    {
        CanonicalSection: canonical_section.write,
        Cic: cic.write,
        Cordic: cordic.write,
        Count: following.write_count,
        Decimate: decimate.write,
        Delay: delay.write,
        Delta: delta.write,
        Energy: energy.write,
        ExpressionBlock: expression.write,
        Fir: fir.write,
        Last: following.write_last,
        Marker: marker.write,
        Mixer: mixer.write,
        MovingMean: means.write_moving,
        MovingSum: moving_sum.write,
        Oscillator: oscillator.write,
        OwnComponent: component.write,
        Peak: peak.write,
        Reduce: reduce.write,
        Section: section.write,
        Split: split.write,
        Threshold: threshold.write,
        TruncatedFir: truncated_fir.write,
        Unwrap: unwrap.write,
        WindowMean: means.write_of_windows,
        WindowSum: window_sum.write,
    },
)
