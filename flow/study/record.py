"""The input that a study measures on, and what the ideal chain makes of it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..design import Design
from ..models.beam import Beam
from ..models.chain import Chain, Fields, gather, with_marker
from ..models.conditions import recalled
from ..models.conversion import digitize, real_values
from ..models.errors import InputError
from ..models.integers import Array
from ..models.linear import Filter, is_linear
from ..models.position import electrode_pairs, electrode_word
from ..models.signal import Columns
from ..models.sized import SizedStage
from ..models.stages.demodulation import PolarStage
from ..models.stages.pointwise import PositionStage
from ..models.stages.windowed import WindowStage
from ..models.window import start_reduction
from ..sim.stimuli import MAX_SAMPLES, beam_codes, default_lengths

_USUAL_SAMPLES = 20_000
_RESULTS_WANTED = 500
_MOST_WORDS = 1 << 26


@dataclass(frozen=True)
class Record:
    codes: Array
    """Raw codes of the design's own input, with any marker."""
    values: Array
    """What the ADC saw, for points with another input format."""
    beam: Beam | None

    @classmethod
    def of(cls, design: Design, codes: ArrayLike | None, samples: int | None, seed: int) -> Self:
        chain, input = design.chain, design.chain.input
        most = min(MAX_SAMPLES, _MOST_WORDS // chain.columns)
        if samples is not None and not 1 <= samples <= most:
            raise InputError(f"samples is {samples}; it must be from 1 to {most}")
        if seed < 0:
            raise InputError(f"seed is {seed}; it must be 0 or more")
        if codes is not None:
            given = chain.record(codes)[:samples]
            signals = input.decode(given[:, : len(chain.source.columns)])
            return cls(given, real_values(signals, input.format), None)
        wanted = _RESULTS_WANTED / min((ratio for _, ratio in chain.rates()), default=Fraction(1))
        usual = max(_USUAL_SAMPLES, min(math.ceil(wanted), 1 << 20), default_lengths(chain)[1])
        beam = design.stimulus.generate(
            input, design.sample_rate, samples or min(usual, most), seed
        )
        return cls(beam_codes(chain, beam.samples, design.stimulus), beam.samples, beam)

    def digitized(self, chain: Chain) -> tuple[Array, Array, int]:
        """Codes of another input, the values within its range, and how many were beyond it."""
        bounds = chain.input.word.bounds
        values = np.clip(self.values, float(bounds.low), float(bounds.high))
        codes = np.column_stack([digitize(values, chain.input), self.codes[:, values.shape[1] :]])
        return codes, values, int(np.count_nonzero(values != self.values))

    def seen(self, chain: Chain) -> Array:
        """The real values of `codes`."""
        signals = self.codes[:, : self.values.shape[1]]
        return real_values(chain.input.decode(signals), chain.input.format)

    def ideal(self, chain: Chain, values: Array) -> tuple[Fields, Fields]:
        """The ideal results, and for each field the rows that are above every `min_level`."""
        columns = list(np.ascontiguousarray(values.T))
        above = phase_above = np.ones(len(values), bool)
        for sized in chain.stages:
            stage, source = sized.stage, sized.source
            if isinstance(stage, PositionStage) and stage.method == "difference_over_sum":
                least = stage.min_level * float(electrode_word(source).bounds.peak)
                sums = [abs(columns[a] + columns[b]) for a, b in electrode_pairs(source)]
                above = above & (np.min(sums, axis=0) >= least)
            elif isinstance(stage, PolarStage):
                lengths = np.hypot(columns[::2], columns[1::2]).min(axis=0)
                phase_above = lengths >= stage.min_level * float(source.words[0].bounds.peak)
            given = with_marker(columns, self.codes) if stage.reads_marker else columns
            columns = sized.ideal(saturate=True)(given)
            above, phase_above = (
                _held(sized, rows, given, len(columns[0])) for rows in (above, phase_above)
            )
        rows = {f: above & phase_above if f == "phase" else above for f in chain.output.fields}
        return gather(chain.output, [columns], len(columns[0])), rows

    def other_errors(self, design: Design, field: str) -> dict[str, float]:
        """The RMS errors that no width can lower: from the input's noise and the algorithm."""
        chain, beam = design.chain, self.beam
        if beam is None:
            return {}
        (clean, above), (noisy, _) = (self.ideal(chain, x) for x in (beam.clean, beam.samples))
        count = min(len(clean[field]), len(noisy[field]))
        settled = np.arange(count) >= count // 4
        settled &= above[field][:count]
        others = {"noise": noisy[field], "algorithm": self._truth(design, field, count)}
        circular = chain.output.fields[field].bounds.circular
        return {
            cause: rms(apart(clean[field][:count], values[:count], circular)[settled])
            for cause, values in others.items()
            if values is not None and values.shape[1:] == clean[field].shape[1:] and settled.any()
        }

    def _truth(self, design: Design, field: str, count: int) -> Array | None:
        assert self.beam
        chain, truth, last = design.chain, self.beam.truth, design.chain.stages[-1].stage
        if is_linear(chain.stages):
            # A filter's own delay and gain are meant, so its error is the disturbance it lets by.
            fits = "signal" in truth and truth["signal"].shape == self.values.shape
            return self.ideal(chain, truth["signal"])[0][field] if fits else None
        key = "amplitude" if last.kind == "sqrt" else field
        if key not in truth:
            return None
        ratio = chain.output.rate and float(chain.output.rate / design.sample_rate)
        apart_by = 1 / ratio if ratio else getattr(design.stimulus, "period", 1)
        middle = 0.5 * any(sized.stage.kind in ("peak", "energy") for sized in chain.stages)
        rows = np.minimum(
            ((np.arange(count) + middle) * apart_by).astype(int), len(self.values) - 1
        )
        is_ratio = isinstance(last, PositionStage) and last.method == "difference_over_sum"
        return truth[key][rows] * (getattr(last, "scale", 1) if is_ratio else 1)


def _held(sized: SizedStage, rows: Array, given: Columns, results: int) -> Array:
    """For each result of a stage, whether `rows` is true of all the input that it recalls."""
    if rows.all():
        return np.ones(results, bool)
    stage, samples = sized.stage, np.arange(len(rows))
    if isinstance(stage, WindowStage):
        # The largest sample number in a window is its last. No threshold reaches that column.
        words, levels = len(sized.source.columns), [*stage.thresholds(sized.source), math.inf]
        find = start_reduction(stage.window.window, levels, np.maximum)
        lasts, earlier = (
            find([*given[:words], samples, *given[words:]])[-1],
            stage.window.length - 1,
        )
    else:
        assert stage.rate_change
        lasts = np.arange(results) * stage.rate_change.denominator // stage.rate_change.numerator
        recalls = recalled(sized.steps)
        earlier = Filter((sized,)).settling if recalls is None else recalls
    latest_miss = np.maximum.accumulate(np.where(rows, -earlier - 1, samples))
    return latest_miss[lasts] < lasts - earlier


def apart(a: Array, b: Array, circular: bool) -> Array:
    return (a - b + 1) % 2 - 1 if circular else a - b


def rms(x: Array) -> float:
    return float(np.sqrt(np.mean(np.square(x))))
