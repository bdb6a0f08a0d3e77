"""Seeded synthetic beam signals, whose true answer is known."""

from collections.abc import Sequence
from typing import Any

from ..coding import Input
from ..stages import Stage
from ..stages.recursive import NotchStage
from .base import Beam, BeamSignal
from .turn_by_turn import Orbit, Tone, Tune

__all__ = ["SIGNALS", "Beam", "BeamSignal", "suited_keys"]

SIGNALS: dict[str, type[BeamSignal]] = {"tune": Tune, "orbit": Orbit, "tone": Tone}


def suited_keys(input: Input, stages: Sequence[Stage]) -> dict[str, Any]:
    """The `[stimulus]` keys that suit a chain, judged by the kinds of its stages."""
    first = {stage.kind: stage for stage in reversed(stages)}
    if len(input.fields) > 1:
        return {"signal": "tone"}
    if first.keys() & {"position", "moving_average", "leaky_average"}:
        return {"signal": "orbit", "electrodes": "position" in first}
    if isinstance(notch := first.get("notch"), NotchStage):
        return {"signal": "tune", "disturbance": float(notch.frequency)}
    return {"signal": "tune"}
