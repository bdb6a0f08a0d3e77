"""The kinds of stage that a design file may name."""

from .base import Stage
from .demodulation import IqMixerStage, PolarStage
from .feedforward import DecimateStage, FirStage, MatchedFilterStage, MovingAverageStage
from .pointwise import CalibrateStage, PositionStage, SqrtStage
from .recursive import IirStage, LeakyAverageStage, NotchStage
from .resampling import CicStage, UpsampleStage
from .windowed import EnergyStage, PeakStage

__all__ = ["KINDS", "Stage"]

KINDS: dict[str, type[Stage]] = {
    "fir": FirStage,
    "iir": IirStage,
    "moving_average": MovingAverageStage,
    "leaky_average": LeakyAverageStage,
    "notch": NotchStage,
    "decimate": DecimateStage,
    "cic": CicStage,
    "upsample": UpsampleStage,
    "peak": PeakStage,
    "energy": EnergyStage,
    "matched_filter": MatchedFilterStage,
    "sqrt": SqrtStage,
    "iq_mixer": IqMixerStage,
    "polar": PolarStage,
    "calibrate": CalibrateStage,
    "position": PositionStage,
}
