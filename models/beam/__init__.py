"""Seeded synthetic beam signals, whose true answer is known."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from beamdsp.models.beam.base import Beam, BeamSignal
from beamdsp.models.beam.instruments import Alps, Hllhc, Leir
from beamdsp.models.beam.monitors import FourButtons, Loss
from beamdsp.models.beam.pulses import Cavity, Filling
from beamdsp.models.beam.turn_by_turn import Orbit, Tone, Tune
from beamdsp.models.chain.input import Input
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.windowed import WindowStage

__all__ = ["SIGNALS", "Beam", "BeamSignal", "suited_keys"]

SIGNALS: dict[str, type[BeamSignal]] = {
    "tune": Tune,
    "orbit": Orbit,
    "tone": Tone,
    "alps": Alps,
    "hllhc": Hllhc,
    "leir": Leir,
    "buttons": FourButtons,
    "loss": Loss,
    "cavity": Cavity,
    "filling": Filling,
}


def suited_keys(input: Input, rate: Fraction, stages: Sequence[Stage]) -> dict[str, Any]:
    """The `[stimulus]` keys that suit a chain, judged by the kinds of its stages."""
    first: dict[str, Any] = {stage.kind: stage for stage in reversed(stages)}
    if len(input.fields) > 1:
        return {"signal": "tone"}
    mixers: list[Any] = [stage for stage in stages if stage.kind == "iq_mixer"]
    if "position" in first and first["position"].has_buttons:
        tones = [abs(m.frequency or rate * (m.harmonic or 0) / (m.period or 1)) for m in mixers]
        given = dict(zip(("frequency", "pilot"), map(float, filter(None, tones)), strict=False))
        return {"signal": "buttons", **given, "drift": 0.1 if "pilot" in given else 0}
    marked = next(
        (s.window.window for s in stages if isinstance(s, WindowStage) and s.reads_marker), None
    )
    if marked and marked.count > 1 and not mixers:
        pulse = {
            "arrival": (marked.offset - marked.pretrigger) % float(marked.period),
            "width": marked.length,
        }
        return {"signal": "filling", "slots": marked.count, "period": float(marked.period), **pulse}
    if marked and mixers and "formula" in first:
        line = abs(
            mixers[0].frequency or rate * (mixers[0].harmonic or 0) / (mixers[0].period or 1)
        )
        end = marked.offset + marked.length
        return {
            "signal": "cavity",
            "frequency": float(line or rate / 5),
            "period": min(2 * end, 1 << 30),
            "decay": min(end, 1 << 30),
        }
    if mixers and mixers[0].frequency is not None:
        return {"signal": "tone", "frequency": float(abs(mixers[0].frequency) or rate / 8)}
    if "threshold" in first and not mixers:
        return {"signal": "loss"}
    if mixer := first.get("iq_mixer"):
        keys = {"period": mixer.period, "harmonic": mixer.harmonic % mixer.period or 1}
        split = {"mode": "electrodes", "swing": 0.3} if "position" in first else {}
        return {"signal": "leir", **keys, **split}
    if windowed := next((s for s in stages if isinstance(s, WindowStage)), None):
        return _bunch_keys(input, rate, windowed, first)
    if first.keys() & {"position", "moving_average", "leaky_average"}:
        return {"signal": "orbit", "electrodes": "position" in first}
    if notch := first.get("notch"):
        return {"signal": "tune", "disturbance": float(notch.frequency)}
    return {"signal": "tune"}


def _bunch_keys(
    input: Input, rate: Fraction, stage: WindowStage, first: dict[str, Any]
) -> dict[str, Any]:
    """A pulse in each window: an envelope for an unsigned input, and otherwise a button's."""
    window, factor = stage.window, first["upsample"].factor if "upsample" in first else 1
    period = max(float(window.period or 4 * window.length) / factor, 1)
    start = window.offset / factor if window.period else period / 4
    if not input.format.signed:
        offsets = first["calibrate"].offset if "calibrate" in first else (0,)
        arrival = (start + window.length / factor / 4) % period
        keys = {"period": period, "arrival": arrival, "imbalance_db": offsets[-1] - offsets[0]}
        return {"signal": "alps", **keys}
    delay = (len(first["matched_filter"].template) - 1) / 2 if "matched_filter" in first else 0
    arrival = (start + window.length / factor / 2 - delay) % period
    # At any rate the pulse is four samples wide, as it is at 5 GS/s.
    shape = {"lowpass": float(rate) / 25, "bunch_length": min(2.242 / float(rate), 1)}
    return {"signal": "hllhc", "period": period, "arrival": arrival, **shape}
