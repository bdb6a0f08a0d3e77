"""The largest sample of each window, on whole arrays."""

import numpy as np

from beamdsp.models.blocks.peak import Peak
from beamdsp.models.fixed.settings import Panel
from beamdsp.models.kernels.window import start_windows
from beamdsp.models.proof.signal import Process, Signal


def start(block: Peak, source: Signal, result: Signal, panel: Panel) -> Process:
    return start_windows(block, source, panel, np.maximum)
