"""The input that a study measures on, and what the ideal chain makes of it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from beamdsp.design import Design
from beamdsp.models.beam.base import Beam
from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.conditions import recalled
from beamdsp.models.chain.conversion import digitize, real_values
from beamdsp.models.chain.graph import upstream
from beamdsp.models.chain.holds import SideStage
from beamdsp.models.chain.linear import Filter, is_linear
from beamdsp.models.chain.results import Fields, Gathered, named
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Columns
from beamdsp.models.stages.quotients import PositionStage
from beamdsp.models.stages.windowed import WindowStage
from beamdsp.sim.stimulus.depth import default_lengths
from beamdsp.sim.stimulus.stimuli import MAX_SAMPLES, beam_codes

_USUAL_SAMPLES = 20_000
_RESULTS_WANTED = 500
_MOST_WORDS = 1 << 26
_MANY_COLUMNS = 64


class _Ideal(NamedTuple):
    columns: Columns
    trusted: dict[str, Array]
    """For each field, the rows at which the conditions of its bound have held."""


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
        if len(chain.streams) > 1:  # the slowest may take many millions of samples for a result
            usual = min(usual, 1 << 20)
        if chain.columns > _MANY_COLUMNS:
            usual = usual * _MANY_COLUMNS // chain.columns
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

    def covered(self, chain: Chain) -> Fields:
        """Give for each field the results that meet the bound's conditions, if it has any."""
        return self.ideal(chain, self.seen(chain))[1] if chain.conditions else {}

    def ideal(self, chain: Chain, values: Array) -> tuple[Fields, Fields]:
        """The ideal results, and for each field the rows that are above every `min_level`."""

        def through(sized: SizedStage, arriving: _Ideal) -> _Ideal:
            stage, given = sized.stage, arriving.columns
            columns, own = (
                sized.ideal(saturate=True)(given),
                stage.trusted(sized.source, given, sized.margin or 0),
            )
            if isinstance(stage, SideStage):  # it has no number where a held result was not trusted
                known = np.asarray(np.isfinite(columns).all(axis=0))
                return _Ideal(columns, dict.fromkeys(sized.result.fields, known))
            before = arriving.trusted
            if stage.mixes_fields(tuple(before)):  # a position or a polar does not look at a phase
                read = [
                    rows for field, rows in before.items() if field != "phase" or len(before) == 1
                ]
                before = dict.fromkeys(sized.result.fields, np.array(read).min(axis=0))
            count = len(columns[0])
            rows = {
                f: _held(sized, before[f] & own.get(f, True), given, count)
                for f in sized.result.fields
            }
            return _Ideal(columns, rows)

        def join(sized: SizedStage, parts: list[_Ideal]) -> _Ideal:
            given = [part.columns for part in parts]
            if sized.is_holding:
                rows = [parts[1].trusted[field] for field in sized.links[1].fields.values()]
                given[1] = [np.where(np.all(rows, axis=0), x, np.nan) for x in given[1]]
            columns = sized.start_join(codes=False)(given)
            if isinstance(sized.stage, SideStage):
                return _Ideal(columns, {})
            count, trusted = len(columns[0]), {}
            for field in sized.source.fields:
                pairs = zip(sized.links, parts, strict=True)
                rows = [p.trusted[k.fields[field]][:count] for k, p in pairs if field in k.fields]
                trusted[field] = np.all(rows, axis=0)
            return _Ideal(columns, trusted)

        always = dict.fromkeys(chain.input.fields, np.ones(len(values), bool))
        marker = _Ideal([self.codes[:, -1]], {MARKER: np.ones(len(values), bool)})
        first = _Ideal(list(np.ascontiguousarray(values.T)), always)
        ends = chain.walk(chain.wired, first, through, join, marker)
        results = {}
        for stream, end in ends.items():
            gathered = Gathered(chain.streams[stream], len(end.columns[0]))
            gathered.add(end.columns)
            results[stream] = gathered.fields
        return named(results), named({stream: end.trusted for stream, end in ends.items()})

    def other_errors(self, design: Design) -> dict[str, dict[str, float]]:
        """For each field, the RMS errors that no width can lower: from noise and the algorithm."""
        chain, beam = design.chain, self.beam
        if beam is None:
            return {field: {} for field in chain.words}
        (clean, above), (noisy, _) = (self.ideal(chain, x) for x in (beam.clean, beam.samples))
        wanted = beam.truth.get("signal")
        # A filter's own delay and gain are meant, so its error is the disturbance it lets by.
        fits = is_linear(chain.stages) and wanted is not None and wanted.shape == self.values.shape
        filtered = self.ideal(chain, beam.truth["signal"])[0] if fits else {}
        errors = {}
        for field, word in chain.words.items():
            count = min(len(clean[field]), len(noisy[field]))
            settled = (np.arange(count) >= count // 4) & above[field][:count]
            truth = (
                filtered.get(field)
                if is_linear(chain.stages)
                else self._truth(design, field, count)
            )
            errors[field] = {
                cause: rms(apart(clean[field][:count], x[:count], word.bounds.period)[settled])
                for cause, x in {"noise": noisy[field], "algorithm": truth}.items()
                if x is not None and x.shape[1:] == clean[field].shape[1:] and settled.any()
            }
        return errors

    def _truth(self, design: Design, field: str, count: int) -> Array | None:
        assert self.beam
        chain, truth, (stream, _, field) = design.chain, self.beam.truth, field.rpartition(".")
        path = upstream(chain.stages)[chain.outputs[stream]]
        last, rate = path[-1].stage, chain.streams[stream].rate
        key = "amplitude" if last.kind == "sqrt" else field
        # What a formula's result stands for is not known, whatever it is called.
        if key not in truth or any(sized.stage.kind == "formula" for sized in path):
            return None
        ratio = rate and float(rate / design.sample_rate)
        apart_by = 1 / ratio if ratio else getattr(design.stimulus, "period", 1)
        middle = 0.5 * any(isinstance(sized.stage, WindowStage) for sized in path)
        rows = np.minimum(
            ((np.arange(count) + middle) * apart_by).astype(int), len(self.values) - 1
        )
        scale = offset = Fraction(0)
        if isinstance(last, PositionStage) and last.method != "difference" and field in last.planes:
            scale, offset = last.planes[field]
        return truth[key][rows] * float(scale or 1) - float(offset)


def _held(sized: SizedStage, rows: Array, given: Columns, results: int) -> Array:
    """For each result of a stage, whether `rows` is true of all the input that it recalls."""
    if rows.all():
        return np.ones(results, bool)
    stage, samples = sized.stage, np.arange(len(rows))
    if isinstance(stage, WindowStage):
        earlier = stage.window.length - 1
        lasts = stage.ideal_windows(sized.source, np.add).open(given)[:results] + earlier
    else:
        assert stage.sampling.rate_change
        lasts = (
            np.arange(results)
            * stage.sampling.rate_change.denominator
            // stage.sampling.rate_change.numerator
        )
        lasts += stage.sampling.first
        recalls = recalled(sized.steps)
        forgotten = Filter((sized,)).settling if stage.is_filter else len(rows)
        earlier = forgotten if recalls is None else recalls
    latest_miss = np.maximum.accumulate(np.where(rows, -earlier - 1, samples))
    return latest_miss[lasts] < lasts - earlier


def apart(a: Array, b: Array, period: Fraction) -> Array:
    half = float(period) / 2
    return (a - b + half) % (2 * half) - half if period else a - b


def rms(x: Array) -> float:
    return float(np.sqrt(np.mean(np.square(x))))
