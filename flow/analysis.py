"""Looks at a capture: its spectrum, its lines, and its SINAD, SFDR and ENOB."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from beamdsp.files.atomic import write_files
from beamdsp.models.beam.spectrum import (
    LEAST_SAMPLES,
    WINDOWS,
    Line,
    effective_bits,
    merit,
    spectrum,
    strongest_lines,
)
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import parse_frequency

MAX_PAD, MAX_LINES = 64, 100
MAX_BINS = 1 << 26
_PLOTS = (".png", ".svg", ".pdf")
_MOST_DRAWN = 4000


@dataclass(frozen=True)
class Analysis:
    """Frequencies are in Hz, or in cycles a sample if the rate is not known."""

    rate: float | None
    samples: int
    mean: float
    rms: float
    """Without the mean."""
    lines: list[Line]
    """Each has a `frequency` and an `amplitude`; the strongest is first."""
    sinad_db: float | None
    sfdr_db: float | None
    enob: float | None
    frequencies: Array = field(repr=False)
    amplitudes: Array = field(repr=False)


def analyze(
    values: ArrayLike,
    rate: float | str | None = None,
    *,
    window: str = "hann",
    pad: int = 1,
    lines: int = 5,
) -> Analysis:
    """Find the spectrum, the strongest lines and the figures of merit of one channel.

    Args:
        values: The samples: 8 or more real numbers. Analyse `i` and `q` one at a time.
        rate: The sample rate, in Hz or as text such as `"11.3 kHz"`. Without it, frequencies are
            in cycles a sample.
        window: `"hann"`, `"hamming"` or `"rectangular"`.
        pad: Pad the record with zeros to this many times its length, for a finer spectrum.
        lines: How many lines to find, at most.

    Returns:
        The `lines`, each with a `frequency` and an `amplitude`, the strongest first; `sinad_db`,
        `sfdr_db` and `enob`; the `mean` and the `rms`; and the spectrum as `frequencies` and
        `amplitudes`.

    Examples:
        >>> codes = np.round(511 * np.sin(2 * np.pi * 0.1234567 * np.arange(4096)))
        >>> analysis = beamdsp.analyze(codes, "1 MHz")
        >>> round(analysis.lines[0].frequency), round(analysis.enob)
        (123457, 10)
    """
    window = {"rect": "rectangular"}.get(window, window)
    if window not in WINDOWS:
        raise unknown("window", window, WINDOWS)
    if not (1 <= pad <= MAX_PAD and 1 <= lines <= MAX_LINES):
        raise InputError(f"pad must be from 1 to {MAX_PAD}, and lines from 1 to {MAX_LINES}")
    if np.iscomplexobj(values):
        raise InputError("the values are complex; analyse their real and imaginary parts in turn")
    x = np.atleast_1d(np.squeeze(np.asarray(values, float)))
    if x.ndim > 1 or len(x) < LEAST_SAMPLES or not (np.abs(x) < 1e150).all():
        raise InputError(
            f"it takes one channel of {LEAST_SAMPLES} or more finite samples, not {x.shape}"
        )
    if pad * len(x) > MAX_BINS:
        raise InputError(f"the spectrum would have {pad * len(x)} points, and can have {MAX_BINS}")
    hertz = None if rate is None else float(parse_frequency(rate))
    found = strongest_lines(x, window, lines)
    sinad, sfdr = merit(x, found[0], window) if found else (None, None)
    return Analysis(
        hertz,
        len(x),
        float(x.mean()),
        float(x.std()),
        [Line(float(line.frequency) * (hertz or 1), line.amplitude) for line in found],
        sinad,
        sfdr,
        None if sinad is None else effective_bits(sinad),
        np.fft.rfftfreq(pad * len(x)) * (hertz or 1),
        spectrum(x, window, pad),
    )


def check_plot(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (*_PLOTS, ".html"):
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_PLOTS)} or .html")


def save_plot(analyses: dict[str, Analysis], path: str | os.PathLike[str]) -> None:
    from beamdsp.pages.drawing import ORANGE, encoded, figure, hertz, inline, label

    check_plot(path)
    with figure(rows=len(analyses), width=9, height=3.4) as (made, panels):
        for axes, (name, analysis) in zip(np.atleast_1d(panels), analyses.items(), strict=True):
            # Each drawn point is the largest of its neighbours, so that no line is lost.
            starts = np.arange(
                1, len(analysis.amplitudes), math.ceil(len(analysis.amplitudes) / _MOST_DRAWN)
            )
            heights = np.maximum.reduceat(analysis.amplitudes, starts)
            floor = heights.max() * 1e-10 or 1e-30
            axes.plot(
                analysis.frequencies[starts],
                20 * np.log10(np.maximum(heights, floor)),
                linewidth=0.7,
            )
            for number, line in enumerate(analysis.lines[:8], 1):
                place = line.frequency, 20 * math.log10(max(line.amplitude, floor))
                axes.plot(*place, "v", color=ORANGE)
                axes.annotate(str(number), place, xytext=(4, 2), textcoords="offset points")
            if analysis.enob is not None:
                merits = f"SINAD {analysis.sinad_db:.1f} dB, SFDR {analysis.sfdr_db:.1f} dB"
                axes.set_title(f"{merits}, ENOB {analysis.enob:.2f}", loc="right", fontsize=9.5)
            axes.set(title=label(name), ylabel="amplitude, dB")
            hertz(axes, known=analysis.rate is not None)
        kind = Path(path).suffix.lower()[1:]
        page = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Spectrum</title>\n'
        write_files(
            {Path(path): page + str(inline(made)) if kind == "html" else encoded(made, kind)}
        )
