"""The kinds of stage that a design file may name."""

from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.demodulation import IqMixerStage, PolarStage
from beamdsp.models.stages.feedforward import (
    DecimateStage,
    FirStage,
    MatchedFilterStage,
    MovingAverageStage,
)
from beamdsp.models.stages.formula import FormulaStage
from beamdsp.models.stages.mean import MeanStage
from beamdsp.models.stages.pointwise import CalibrateStage, MatrixStage, RoundStage, SqrtStage
from beamdsp.models.stages.quotients import DivideStage, PositionStage
from beamdsp.models.stages.recursive import IirStage, LeakyAverageStage, NotchStage
from beamdsp.models.stages.resampling import CicStage, UpsampleStage
from beamdsp.models.stages.threshold import ThresholdStage
from beamdsp.models.stages.timing import DelayStage, SplitStage, UnwrapStage
from beamdsp.models.stages.windowed import EnergyStage, PeakStage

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
    "mean": MeanStage,
    "energy": EnergyStage,
    "matched_filter": MatchedFilterStage,
    "sqrt": SqrtStage,
    "iq_mixer": IqMixerStage,
    "polar": PolarStage,
    "calibrate": CalibrateStage,
    "position": PositionStage,
    "divide": DivideStage,
    "matrix": MatrixStage,
    "threshold": ThresholdStage,
    "round": RoundStage,
    "formula": FormulaStage,
    "delay": DelayStage,
    "unwrap": UnwrapStage,
    "split": SplitStage,
}
