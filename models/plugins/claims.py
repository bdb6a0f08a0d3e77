"""These functions make bounds of an author's proof, or of its absence, and test what it claims."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from beamdsp.models.fixed.formats import rounded_up
from beamdsp.models.plugins.plugin import Plugin, described, probe
from beamdsp.models.proof.bounds import Bounds, Source, covering
from beamdsp.models.proof.stream import Columns, Word

RESOLUTION = "resolution"
"""This is the cause of the part of an author's error that finer arguments would remove."""
_MUCH_FINER = 64
_NUDGE = 2.0**-16
# The ideal and the proof are computed in doubles, and are trusted to this part of their size.
_DOUBLES = 2.0**-44


def _joint(words: Sequence[Word]) -> Bounds:
    """Give bounds whose error is no less than that of any of these words."""
    return covering([word.bounds.on_a_line() for word in words])


def _reach(word: Word) -> tuple[Fraction, Fraction]:
    """Give a range that has both the ideal value and the bit-true one."""
    bounds, lsb = word.bounds, word.format.lsb
    low = max(bounds.low - bounds.error, word.low * lsb)
    high = min(bounds.high + bounds.error, word.high * lsb)
    return min(low, bounds.low), max(high, bounds.high)


def proved_bounds(plugin: Plugin, block: str, words: Sequence[Word]) -> list[Bounds]:
    """Give the bounds of each result of a call on these words, or none if there is no proof."""
    ideal = plugin.proofs([described(w.format, (w.bounds.low, w.bounds.high)) for w in words])
    built = plugin.proofs([described(w.format, _reach(w)) for w in words])
    finer = [replace(w.format, fraction_bits=w.fraction_bits + _MUCH_FINER) for w in words]
    finest = plugin.proofs([described(f, _reach(w)) for f, w in zip(finer, words, strict=True)])
    joint, results = _joint(words), []
    for span, proof, limit in zip(ideal, built, finest, strict=False):
        bounds = joint.mapped(Fraction(span.low), Fraction(span.high), Fraction(proof.slope))
        lasting = Fraction(min(limit.error, proof.error))
        bounds = bounds.plus(Source(block, "arithmetic"), lasting)
        results.append(bounds.plus(Source(block, RESOLUTION), Fraction(proof.error) - lasting))
    return results


def no_proof(stage: str) -> str:
    return f"stage {stage!r} has no proof"


def unproved_bounds(
    plugin: Plugin, words: Sequence[Word], spans: Sequence[tuple[Fraction, Fraction]]
) -> list[Bounds]:
    """Give void bounds. Their errors follow the ideal's usual slope, to guide the widths."""
    slopes = _usual_slopes(plugin, (*((float(w.bounds.low), float(w.bounds.high)) for w in words),))
    joint = replace(_joint(words), void=no_proof(plugin.stage))
    return [joint.mapped(*span, slope) for span, slope in zip(spans, slopes, strict=True)]


@lru_cache(maxsize=256)
def _usual_slopes(plugin: Plugin, spans: tuple[tuple[float, float], ...]) -> list[Fraction]:
    """Give for each result the slope that nine in ten samples stay below. A jump does not count."""
    parts = np.array(probe([(1, 1 << 15)] * len(spans))).T / ((1 << 15) + 1)
    x = [low + (high - low) * part for (low, high), part in zip(spans, parts, strict=True)]
    with np.errstate(all="ignore"):
        y = np.array(plugin.ideal(x))
        slopes = np.zeros(y.shape)
        for k, (low, high) in enumerate(spans):
            step = (high - low) * _NUDGE
            slopes += abs(plugin.ideal([*x[:k], x[k] + step, *x[k + 1 :]]) - y) / step
    usual = np.quantile(np.nan_to_num(slopes, posinf=0), 0.9, axis=1)
    return [rounded_up(Fraction(f"{slope:.3g}"), 8) for slope in usual]


def contradiction(plugin: Plugin, words: Sequence[Word], x: Columns, y: Columns) -> str | None:
    """Say where the real values of one call, from rest, contradict the author's proof."""
    infos = [described(w.format, (w.low * w.format.lsb, w.high * w.format.lsb)) for w in words]
    if not (proofs := plugin.proofs(infos)) or not len(x[0]):
        return None
    step = _NUDGE * min(info.high - info.low for info in infos) or _NUDGE
    signs = np.random.default_rng(0).choice([-1, 1], (len(x), len(x[0])))
    nudged = [
        np.clip(values + step * sign, info.low, info.high)
        for values, sign, info in zip(x, signs, infos, strict=True)
    ]
    for proof, ideal, near, built in zip(
        proofs, plugin.ideal(x), plugin.ideal(nudged), y, strict=True
    ):
        slack, slope = _DOUBLES * max(-proof.low, proof.high), abs(near - ideal) / step
        findings = {
            "low": (ideal, ideal >= proof.low - slack),
            "high": (ideal, ideal <= proof.high + slack),
            "error": (abs(built - ideal), abs(built - ideal) <= proof.error + slack),
            "slope": (slope, slope <= proof.slope * (1 + _NUDGE) + slack / step),
        }
        for key, (found, holds) in findings.items():
            if not holds.all():
                n = int(holds.argmin())
                return (
                    f"stage {plugin.stage!r}: its proof states {key} = {getattr(proof, key):.6g}, "
                    f"but sample {n}, with the input {', '.join(f'{v[n]:.6g}' for v in x)}, "
                    f"gives {found[n]:.6g}"
                )
    return None
