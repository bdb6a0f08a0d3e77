"""A target that is measured, and the signals on which cores are held to it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.conversion import real_values
from beamdsp.models.chain.results import Fields
from beamdsp.models.errors import InputError
from beamdsp.models.fixed.integers import Array
from beamdsp.study.beams import Beams, Setting, Span, require_possible, usual_positions
from beamdsp.study.errors import is_flag
from beamdsp.study.point import Study
from beamdsp.study.record import Record, apart, rms
from beamdsp.study.slow import Repeats, model_results, repeats_for, slow_fields
from beamdsp.study.trace import FEWEST_RESULTS, settled

_UNSEEN_SIGNALS = 16
# An RMS error is asked for at one level, which no beam keeps exactly.
_NEARLY = 0.9


@dataclass(frozen=True)
class Target:
    max_error: float | None = None
    max_rms: float | None = None
    max_loss: float | None = None
    levels: Span | None = None
    positions: Span | None = None

    @property
    def is_measured(self) -> bool:
        return bool(self.max_rms or self.max_loss)


class Reading(NamedTuple):
    """This is how one field of a core does on one signal."""

    rms_error: float
    loss: float | None
    load: float
    """This is 0 for the most accurate core, and 1 for one that just meets the target."""


class _Wanted(NamedTuple):
    rows: Array
    ideal: Array
    """These are the ideal results of those rows."""
    input_rms: float | None
    """The input's noise and the ADC's rounding give them this error."""
    least_rms: float = 0
    """The arithmetic of the most accurate core adds this."""


@dataclass(frozen=True, eq=False)
class Probe:
    """A probe is a signal with its ideal results, so that a trial need only run the model."""

    codes: Array
    repeats: Repeats
    fields: dict[str, _Wanted]
    target: Target

    @classmethod
    def of(cls, record: Record, finest: Chain, fields: tuple[str, ...], target: Target) -> Self:
        """Leave out the fields that have too few results for an RMS."""
        repeats = repeats_for(finest, len(record.codes), 2 * FEWEST_RESULTS)
        ideal, wanted = record.trace(finest, open_gates=True, repeats=repeats), {}
        clean: Fields = {}
        if record.beam and target.max_loss:
            clean = record.trace(finest, record.beam.clean, repeats=repeats).results
        slow = slow_fields(finest, repeats)
        for field in (field for field in fields if not is_flag(finest.words[field])):
            x = ideal.results[field]
            rows = ideal.covered[field][: len(clean.get(field, x))]
            rows = np.flatnonzero(rows if target.max_rms else rows & settled(len(rows)))
            if x[rows].size < FEWEST_RESULTS:
                continue
            noise = None
            if clean:  # a slow output would have averaged its noise, so none is allowed for
                period = finest.words[field].bounds.period
                noise = 0 if field in slow else rms(apart(x[rows], clean[field][rows], period))
            wanted[field] = _Wanted(rows, x[rows], noise)
        is_narrow = finest.input.format.width < 32  # dozens of probes are kept
        probe = cls(
            record.codes.astype(np.int32) if is_narrow else record.codes, repeats, wanted, target
        )
        least = probe._errors(finest)
        return replace(probe, fields={f: w._replace(least_rms=least[f]) for f, w in wanted.items()})

    def read(self, chain: Chain) -> dict[str, Reading]:
        return {f: self._reading(self.fields[f], size) for f, size in self._errors(chain).items()}

    def _errors(self, chain: Chain) -> dict[str, float]:
        codes, errors = model_results(chain, self.codes, self.repeats), {}
        for field, wanted in self.fields.items():
            word = chain.words[field]
            count = np.searchsorted(wanted.rows, len(codes[field]))  # a trigger may have moved
            built = real_values(codes[field][wanted.rows[:count]], word.format)
            error = apart(built, wanted.ideal[:count], word.bounds.period)
            errors[field] = rms(error) if count else math.inf
        return errors

    def _reading(self, wanted: _Wanted, error: float) -> Reading:
        # Powers are added. A sum of samples would make the loss scatter with the noise drawn.
        power, least, loss = error**2, wanted.least_rms**2, None
        most = (self.target.max_rms or math.inf) ** 2
        if self.target.max_loss and wanted.input_rms is not None:
            best = wanted.input_rms**2 + least
            most = min(most, least + best * ((1 + self.target.max_loss) ** 2 - 1))
            loss = math.sqrt(1 + (power - least) / best) - 1 if best else None
        if most > least:
            return Reading(error, loss, (power - least) / (most - least))
        return Reading(error, loss, 0 if power <= most else math.inf)


class Probes:
    """These are the signals of a search, and an endless supply of others to check its result."""

    def __init__(self, study: Study, finest: Chain, target: Target) -> None:
        self.study, self.finest = study, finest
        self.beams = Beams.of(study.design, study.samples, wanders=bool(target.max_loss))
        self.target = self._with_ranges(target) if study.record.beam else target
        self._seeds = itertools.count(study.seed + 1)
        self._random = np.random.default_rng(study.seed)

    def _with_ranges(self, target: Target) -> Target:
        signal, levels = self.study.design.stimulus, target.levels
        require_possible(signal, levels, target.positions)
        positions = target.positions or (usual_positions(signal) if signal.position_keys else None)
        if not levels and (own := signal.beam_level) is not None:
            if not own:
                raise InputError(f"the signal has no beam; raise {signal.level_key} in [stimulus]")
            levels = float(f"{_NEARLY * own:.6g}"), own
            if not target.max_rms:
                farthest = (max(positions, key=abs),) * 2 if positions else ()
                highest = self.beams.highest_level(farthest)
                levels = self.beams.lowest_level(highest, self.study.fields), highest
        return replace(target, levels=levels, positions=positions)

    def for_the_search(self) -> list[Probe]:
        """Give the ends and the middle of both ranges. Of a file, give the first half."""
        record = self.study.record
        if not record.beam:
            return [self._probe(_part(record, 0))]
        shares = itertools.product((1, 0, 0.5), ((1, 1), (0, 1), (0.55, 0.4)))
        found = [self._drawn(level, position) for level, position in shares]
        return found + [self._probe(record)] * bool(self.target.max_rms)

    def unseen(self) -> Iterator[Probe]:
        """Give signals that were never given before. Of a file, give the second half and all."""
        record = self.study.record
        if not record.beam:
            yield from map(self._probe, (_part(record, 1), record))
            return
        # The ends of the range of levels are the hardest, so a quarter of the signals lie there.
        between = (np.arange(_UNSEEN_SIGNALS - 4) + self._random.random()) / (_UNSEEN_SIGNALS - 4)
        for level in (1, 1, 0, 0, *between):
            yield self._drawn(level, tuple(self._random.random(2)))

    def _drawn(self, level: float, position: tuple[float, ...]) -> Probe:
        """Give a probe at these shares of the ranges, from 0 to 1."""
        setting = Setting(next(self._seeds))
        if self.target.levels:
            low, high = self.target.levels
            setting = setting._replace(level=low * (high / low) ** level)
        if self.target.positions:
            low, high = self.target.positions
            setting = setting._replace(position=tuple(low + (high - low) * x for x in position))
        return self._probe(self.beams.record(setting))

    def _probe(self, record: Record) -> Probe:
        return Probe.of(record, self.finest, self.study.fields, self.target)


def _part(record: Record, half: int) -> Record:
    codes, values = (np.array_split(x, 2)[half] for x in (record.codes, record.values))
    return Record(codes, values, None)
