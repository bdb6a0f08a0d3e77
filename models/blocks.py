"""Every primitive, under the name that lock files know it by."""

from .block import Block
from .calibrate import Calibrate
from .decimate import Decimate
from .fir import Fir
from .iir import CanonicalSection, Section
from .moving_sum import MovingSum
from .position import Difference, Ratio
from .requantize import Requantize

BLOCKS: dict[str, type[Block]] = {
    "calibrate": Calibrate,
    "canonical_section": CanonicalSection,
    "decimate": Decimate,
    "difference": Difference,
    "fir": Fir,
    "moving_sum": MovingSum,
    "ratio": Ratio,
    "requantize": Requantize,
    "section": Section,
}
