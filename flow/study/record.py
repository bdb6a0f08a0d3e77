"""The input that a study measures on, and what the ideal chain makes of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from beamdsp.design import Design
from beamdsp.models.beam.base import Beam
from beamdsp.models.blocks.electrodes import electrode_pairs, electrode_word
from beamdsp.models.chain.chain import Chain, Fields, gather, with_marker
from beamdsp.models.chain.conditions import recalled
from beamdsp.models.chain.conversion import digitize, real_values
from beamdsp.models.chain.linear import Filter, is_linear
from beamdsp.models.chain.sized import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.kernels.window import start_reduction
from beamdsp.models.proof.signal import Columns
from beamdsp.models.stages.demodulation import PolarStage
from beamdsp.models.stages.pointwise import PositionStage
from beamdsp.models.stages.windowed import WindowStage
from beamdsp.sim.depth import default_lengths
from beamdsp.sim.stimuli import MAX_SAMPLES, beam_codes

_USUAL_SAMPLES = 20_000
_RESULTS_WANTED = 500
_MOST_WORDS = 1 << 26


class _Ideal(NamedTuple):
    columns: Columns
    above: Array
    """The rows at which every sum has been above its `min_level`."""
    phase_above: Array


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
        wanted = _RESULTS_WANTED / min(chain.ratios)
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

        def through(sized: SizedStage, arriving: _Ideal) -> _Ideal:
            stage, source, (columns, above, phase_above) = sized.stage, sized.source, arriving
            if isinstance(stage, PositionStage) and stage.method == "difference_over_sum":
                least = stage.min_level * float(electrode_word(source).bounds.peak)
                sums = [abs(columns[a] + columns[b]) for a, b in electrode_pairs(source)]
                above = above & (np.min(sums, axis=0) >= least)
            elif isinstance(stage, PolarStage):
                lengths = np.hypot(columns[::2], columns[1::2]).min(axis=0)
                phase_above = lengths >= stage.min_level * float(source.words[0].bounds.peak)
            given = with_marker(sized, columns, self.codes)
            columns = sized.ideal(saturate=True)(given)
            held = [_held(sized, rows, given, len(columns[0])) for rows in (above, phase_above)]
            return _Ideal(columns, *held)

        always = np.ones(len(values), bool)
        first = _Ideal(list(np.ascontiguousarray(values.T)), always, always)
        columns, above, phase_above = chain.walk(first, through)
        rows = {f: above & phase_above if f == "phase" else above for f in chain.output.fields}
        return gather(chain.output, [columns], len(columns[0])), rows

    def other_errors(self, design: Design) -> dict[str, dict[str, float]]:
        """For each field, the RMS errors that no width can lower: from noise and the algorithm."""
        chain, beam = design.chain, self.beam
        if beam is None:
            return {field: {} for field in chain.output.fields}
        (clean, above), (noisy, _) = (self.ideal(chain, x) for x in (beam.clean, beam.samples))
        wanted = beam.truth.get("signal")
        # A filter's own delay and gain are meant, so its error is the disturbance it lets by.
        fits = is_linear(chain.stages) and wanted is not None and wanted.shape == self.values.shape
        filtered = self.ideal(chain, beam.truth["signal"])[0] if fits else {}
        errors = {}
        for field, word in chain.output.fields.items():
            count = min(len(clean[field]), len(noisy[field]))
            settled = (np.arange(count) >= count // 4) & above[field][:count]
            truth = (
                filtered.get(field)
                if is_linear(chain.stages)
                else self._truth(design, field, count)
            )
            errors[field] = {
                cause: rms(apart(clean[field][:count], x[:count], word.bounds.circular)[settled])
                for cause, x in {"noise": noisy[field], "algorithm": truth}.items()
                if x is not None and x.shape[1:] == clean[field].shape[1:] and settled.any()
            }
        return errors

    def _truth(self, design: Design, field: str, count: int) -> Array | None:
        assert self.beam
        chain, truth, last = design.chain, self.beam.truth, design.chain.stages[-1].stage
        key = "amplitude" if last.kind == "sqrt" else field
        if key not in truth:
            return None
        ratio = chain.output.rate and float(chain.output.rate / design.sample_rate)
        apart_by = 1 / ratio if ratio else getattr(design.stimulus, "period", 1)
        middle = 0.5 * any(isinstance(sized.stage, WindowStage) for sized in chain.stages)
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
