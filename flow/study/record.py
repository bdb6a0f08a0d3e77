"""The input that a study measures on, and what the ideal chain makes of it."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from beamdsp.design import Design
from beamdsp.models.beam.base import Beam
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.conversion import digitize, real_values
from beamdsp.models.chain.graph import upstream
from beamdsp.models.chain.linear import is_linear
from beamdsp.models.chain.results import Fields
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.models.stages.quotients import PositionStage
from beamdsp.models.stages.windowed import WindowStage
from beamdsp.sim.stimulus.depth import default_lengths
from beamdsp.sim.stimulus.stimuli import MAX_SAMPLES, beam_codes
from beamdsp.study.slow import Repeats
from beamdsp.study.trace import Trace, settled, trace

_USUAL_SAMPLES = 20_000
_RESULTS_WANTED = 500
_MOST_WORDS = 1 << 26
_MANY_COLUMNS = 64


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
        if samples is not None and not 1 <= samples <= (most := _most_samples(chain)):
            raise InputError(f"samples is {samples}; it must be from 1 to {most}")
        if seed < 0:
            raise InputError(f"seed is {seed}; it must be 0 or more")
        if codes is not None:
            given = chain.record(codes)[:samples]
            signals = input.decode(given[:, : len(chain.source.columns)])
            return cls(given, real_values(signals, input.format), None)
        length = samples or usual_samples(chain)
        return cls.of_beam(
            design, design.stimulus.generate(input, design.sample_rate, length, seed)
        )

    @classmethod
    def of_beam(cls, design: Design, beam: Beam) -> Self:
        values = beam.samples
        return cls(beam_codes(design.chain, values, design.stimulus), values, beam)

    def digitized(self, chain: Chain) -> Self:
        """Give the record as the ADC of another chain takes it."""
        markers = self.codes[:, self.values.shape[1] :]
        return replace(self, codes=np.column_stack([digitize(self.values, chain.input), markers]))

    def seen(self, chain: Chain) -> Array:
        """The real values of `codes`."""
        signals = self.codes[:, : self.values.shape[1]]
        return real_values(chain.input.decode(signals), chain.input.format)

    def trace(
        self,
        chain: Chain,
        values: Array | None = None,
        *,
        open_gates: bool = False,
        repeats: Repeats | None = None,
    ) -> Trace:
        """Run the ideal chain on `values`, or else on those of the codes."""
        values = self.seen(chain) if values is None else values
        return trace(chain, values, self.codes[:, -1], open_gates=open_gates, repeats=repeats or {})

    def covered(self, chain: Chain) -> Fields:
        """Give for each field the results that meet the bound's conditions, if it has any."""
        return self.trace(chain).covered if chain.conditions else {}

    def ideal(self, chain: Chain, values: Array) -> tuple[Fields, Fields]:
        """Give the ideal results, and for each field the rows that meet the bound's conditions."""
        found = self.trace(chain, values)
        return found.results, found.covered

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
            rows = settled(count) & above[field][:count]
            truth = (
                filtered.get(field)
                if is_linear(chain.stages)
                else self._truth(design, field, count)
            )
            errors[field] = {
                cause: rms(apart(clean[field][:count], x[:count], word.bounds.period)[rows])
                for cause, x in {"noise": noisy[field], "algorithm": truth}.items()
                if x is not None and x.shape[1:] == clean[field].shape[1:] and rows.any()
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


def _most_samples(chain: Chain) -> int:
    return min(MAX_SAMPLES, _MOST_WORDS // chain.columns)


def usual_samples(chain: Chain) -> int:
    """Give a length of record that fills the chain's memory, and gives some hundred results."""
    wanted = _RESULTS_WANTED / min(chain.ratios)
    usual = max(_USUAL_SAMPLES, min(math.ceil(wanted), 1 << 20), default_lengths(chain)[1])
    if len(chain.streams) > 1:  # the slowest may take many millions of samples for a result
        usual = min(usual, 1 << 20)
    if chain.columns > _MANY_COLUMNS:
        usual = usual * _MANY_COLUMNS // chain.columns
    return min(usual, _most_samples(chain))


def apart(a: Array, b: Array, period: Fraction) -> Array:
    half = float(period) / 2
    return (a - b + half) % (2 * half) - half if period else a - b


def rms(x: Array) -> float:
    return float(np.sqrt(np.mean(np.square(x))))
