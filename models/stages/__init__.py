"""The kinds of stage that a design file may name."""

from .base import Stage
from .feedforward import DecimateStage, FirStage, MovingAverageStage
from .pointwise import CalibrateStage, PositionStage
from .recursive import IirStage, LeakyAverageStage, NotchStage

__all__ = ["KINDS", "Stage"]

KINDS: dict[str, type[Stage]] = {
    "fir": FirStage,
    "iir": IirStage,
    "moving_average": MovingAverageStage,
    "leaky_average": LeakyAverageStage,
    "notch": NotchStage,
    "decimate": DecimateStage,
    "calibrate": CalibrateStage,
    "position": PositionStage,
}
