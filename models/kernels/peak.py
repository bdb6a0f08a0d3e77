"""The largest sample of each window, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.peak import Peak
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.window import start_windows
from beamdsp.models.proof.stream import Process, Stream


def start(block: Peak, source: Stream, result: Stream, in_force: RegisterValues) -> Process:
    return start_windows(block, source, in_force, np.maximum)
