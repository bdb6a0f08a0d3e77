"""Every primitive, under the name that lock files know it by."""

from .block import Block
from .calibrate import Calibrate
from .cic import Cic
from .cordic import Cordic
from .decimate import Decimate
from .energy import Energy
from .fir import Fir
from .iir import CanonicalSection, Section
from .mixer import Mixer
from .moving_sum import MovingSum
from .peak import Peak
from .position import Difference, Ratio
from .requantize import Requantize
from .sqrt import Sqrt

BLOCKS: dict[str, type[Block]] = {
    "calibrate": Calibrate,
    "canonical_section": CanonicalSection,
    "cic": Cic,
    "cordic": Cordic,
    "decimate": Decimate,
    "difference": Difference,
    "energy": Energy,
    "fir": Fir,
    "mixer": Mixer,
    "moving_sum": MovingSum,
    "peak": Peak,
    "ratio": Ratio,
    "requantize": Requantize,
    "section": Section,
    "sqrt": Sqrt,
}
