"""A record's spectrum, its strongest lines, and the figures of merit of a converter."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize, signal

from beamdsp.models.fixed.integers import Array

WINDOWS = {"hann": "hann", "hamming": "hamming", "rectangular": "boxcar"}
LEAST_SAMPLES = 8


@dataclass(frozen=True)
class Line:
    frequency: float
    """In cycles a sample."""
    amplitude: float


def spectrum(x: Array, window: str, pad: int) -> Array:
    """The amplitude of a sine at each of the frequencies `k / (pad * len(x))`, without the mean."""
    weights = signal.get_window(WINDOWS[window], len(x))
    centred = x - np.average(x, weights=weights)
    return 2 * np.abs(fft.rfft(centred * weights, pad * len(x))) / weights.sum()


def _fit(x: Array, frequency: float, weights: Array) -> tuple[float, Array]:
    """The amplitude of the sine that fits best at this frequency, and what it and a mean leave."""
    angle = 2 * np.pi * frequency * np.arange(len(x))
    basis = np.stack([np.cos(angle), np.sin(angle), np.ones(len(x))])
    weighted = basis * weights
    parts = np.linalg.lstsq(weighted @ basis.T, weighted @ x, rcond=1e-9)[0]
    return math.hypot(parts[0], parts[1]), x - parts @ basis


def _refined(x: Array, guess: float, weights: Array) -> float:
    def misfit(bins: float) -> float:
        return float(weights @ _fit(x, guess + bins / len(x), weights)[1] ** 2)

    limits = max(-0.6, 0.5 - guess * len(x)), min(0.6, (0.5 - guess) * len(x))
    best = optimize.minimize_scalar(misfit, bounds=limits, options={"xatol": 1e-9})
    return guess + float(best.x) / len(x)


def strongest_lines(x: Array, window: str, count: int) -> list[Line]:
    """Each line is fitted and taken out before the next is sought, so side lobes never count."""
    weights, lines = signal.get_window(WINDOWS[window], len(x)), list[Line]()
    frequencies = fft.rfftfreq(2 * len(x))
    # A line that is not steady leaves a skirt, so 0.1 % of the rate beside it is left out.
    allowed, skirt = frequencies >= 1 / len(x), max(2 / len(x), 1e-3)
    for _ in range(count):
        heights = spectrum(x, window, 2) * allowed
        if heights.max() <= 1e-13 * (lines[0].amplitude if lines else np.abs(x).max()):
            break
        frequency = _refined(x, frequencies[heights.argmax()], weights)
        amplitude, x = _fit(x, frequency, weights)
        lines.append(Line(frequency, amplitude))
        allowed &= np.abs(frequencies - frequency) > min(skirt, max(frequency / 8, 2 / len(x)))
    return sorted(lines, key=lambda line: -line.amplitude)


def merit(x: Array, carrier: Line, window: str) -> tuple[float, float]:
    """SINAD and SFDR in dB, from what is left of the record after a sine is fitted to it."""
    flat = np.ones(len(x))
    amplitude, rest = _fit(x, _refined(x, carrier.frequency, flat), flat)
    floor = amplitude * 1e-15
    noise, spur = math.sqrt(2 * np.mean(rest**2)), spectrum(rest, window, 4).max()
    return 20 * math.log10(amplitude / max(noise, floor)), 20 * math.log10(
        amplitude / max(spur, floor)
    )


def effective_bits(decibels: float) -> float:
    """The bits of an ideal converter with this ratio of a full-scale sine to noise."""
    return (decibels - 1.76) / 6.02
