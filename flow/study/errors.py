"""The errors of a core on a record: against the ideal chain, and against a beam without noise."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamdsp.models.beam.spectrum import effective_bits
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.conversion import real_values
from beamdsp.models.chain.results import Fields
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, counted
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Word
from beamdsp.study.level_bound import proved_words
from beamdsp.study.record import Record, apart, rms
from beamdsp.study.trace import FEWEST_RESULTS, Trace, settled

Figures = dict[str, Any]
CAUSES = {"noise": "the input's noise", "adc": "the ADC's rounding", "arithmetic": "arithmetic"}
_RESOLUTION = ("resolution", *(f"{cause}_{kind}" for kind in ("rms", "share") for cause in CAUSES))
_MEASURED = {"max_error": max, "rms_error": max, "mean_error": max, "sqnr_db": min, "enob": min}
# A result that moves by less than this part of its size counts as constant.
_RIPPLE = 0.01
_BOUNDS = ("error_bound", "level_bound")


def is_flag(word: Word) -> bool:
    return word.format.width == 1


@dataclass(frozen=True)
class Comparison:
    """With `analog`, the input's own rounding counts, in the errors and in the bounds."""

    chain: Chain
    record: Record
    analog: bool = False

    def of_field(self, field: str) -> Figures:
        word, ideal = self.chain.words[field], self.ideal
        count = min(len(self.built[field]), len(ideal.results[field]))
        rows = ideal.covered[field][:count]
        wanted = ideal.results[field][:count][rows]
        error = apart(self.built[field][:count][rows], wanted, word.bounds.period)
        bound = _bound(self._words[field])
        # A level is taken after the chain's start, so its bound says nothing of earlier results.
        is_at_level = bound is not None and (rows & settled(count)).any()
        at_level = [b for b in (bound, _bound(self._words_at_level[field])) if b is not None]
        return {
            "format": word.format.name,
            "error_bound": bound,
            "level_bound": min(at_level) if is_at_level else None,
            **_statistics(error, wanted, is_moving=self._is_moving(field)),
            **self._resolution(field),
            "results": count,
            "below_min_level": count - len(wanted),
        }

    def of_fields(self, counting: Sequence[str]) -> Figures:
        """Give the figures of every field, and the worst of those that count."""
        fields = {field: self.of_field(field) for field in self.chain.words}
        if lost := self._lost(counting, fields):
            for field in lost:
                fields[field]["error_bound"] = None
            worst = _worst([fields[field] for field in lost])
            return worst | {"message": self._why_lost(lost), "fields": fields}
        return _worst([fields[field] for field in counting]) | {"fields": fields}

    @cached_property
    def built(self) -> Fields:
        words, codes = self.chain.words, self.chain.model()(self.record.codes)
        return {field: real_values(x, words[field].format) for field, x in codes.items()}

    @cached_property
    def ideal(self) -> Trace:
        """The arithmetic is held to this."""
        if not self.analog:
            return self._of_codes
        bounds = self.chain.input.word.bounds
        values = np.clip(self.record.values, float(bounds.low), float(bounds.high))
        return self.record.trace(self.chain, values)

    @cached_property
    def _of_codes(self) -> Trace:
        return self.record.trace(self.chain)

    @cached_property
    def _clean(self) -> Trace:
        assert self.record.beam
        return self.record.trace(self.chain, self.record.beam.clean)

    @cached_property
    def _noisy(self) -> Trace:
        assert self.record.beam
        has_noise = self.record.beam.noise.any()
        return self.record.trace(self.chain, self.record.values) if has_noise else self._clean

    @cached_property
    def _words(self) -> dict[str, Word]:
        return proved_words(self.chain, {}, analog=True) if self.analog else self.chain.words

    @cached_property
    def _words_at_level(self) -> dict[str, Word]:
        if arrivals := self.ideal.arrivals:
            with suppress(InputError):  # a formula's proof may fail where a looser one did not
                return proved_words(self.chain, arrivals, analog=self.analog)
        return self._words

    def _steps(self, field: str) -> list[Array] | None:
        """Give the results of the clean beam, and then with each cause of error added in turn."""
        if not self.record.beam or is_flag(self.chain.words[field]):
            return None
        traces = self._clean, self._noisy, self._of_codes
        steps = [*(each.results[field] for each in traces), self.built[field]]
        count = min(map(len, steps))
        rows = settled(count)
        # Outside its conditions a core has no bound, but still a resolution.
        if (covered := rows & self._clean.covered[field][:count]).any():
            rows = covered
        return [x[:count][rows] for x in steps]

    def _resolution(self, field: str) -> Figures:
        if not (steps := self._steps(field)):
            return dict.fromkeys(_RESOLUTION)
        # A result that a gate has put to 0 has no noise, but it measures nothing either.
        follows = (steps[0] != steps[1]) | (steps[1] != steps[2])
        if follows.sum() < FEWEST_RESULTS:
            return dict.fromkeys(_RESOLUTION)
        steps, period = [x[follows] for x in steps], self.chain.words[field].bounds.period
        sizes = {c: rms(apart(steps[k + 1], steps[k], period)) for k, c in enumerate(CAUSES)}
        whole = math.hypot(*sizes.values())
        return {
            "resolution": rms(apart(steps[-1], steps[0], period)),
            **{f"{cause}_rms": size for cause, size in sizes.items()},
            **{f"{cause}_share": whole and (size / whole) ** 2 for cause, size in sizes.items()},
        }

    def _is_moving(self, field: str) -> bool:
        """Tell whether the result has a signal, and is not just a constant with some ripple."""
        word, beam, x = self.chain.words[field], self.record.beam, self.ideal.results[field]
        truth = beam.truth.get(field.rpartition(".")[2]) if beam else None
        if truth is not None and word.bounds.conditions and not np.ptp(truth, axis=0).any():
            return False
        x, floors = x[settled(len(x))], [float(word.format.lsb) / 4]
        if (steps := self._steps(field)) and steps[0].size:
            x = steps[0]
            floors.append(rms(apart(steps[2], x, word.bounds.period)))
        if not x.size:
            return False
        moved = apart(x, x[:1], word.bounds.period)
        return rms(moved - moved.mean(axis=0)) > max(*floors, _RIPPLE * rms(x))

    def _lost(self, counting: Sequence[str], fields: dict[str, Figures]) -> list[str]:
        """Give the fields with a condition, or else all, if no result of theirs is left."""
        words = self.chain.words
        numbers = [field for field in counting if not is_flag(words[field])] or counting
        come = [field for field in numbers if fields[field]["results"]] or numbers
        watched = [f for f in come if words[f].bounds.conditions or fields[f]["below_min_level"]]
        watched = watched or [*come]
        return watched if all(fields[field]["max_error"] is None for field in watched) else []

    def _why_lost(self, fields: Sequence[str]) -> str:
        names = ", ".join(fields)
        if not any(len(self.built[field]) for field in fields):
            return f"{counted(len(self.record.codes), 'sample')} give no result of {names}"
        stated = self.chain.conditions
        failing = [
            text
            for sized in self.chain.stages
            if sized.name in self.ideal.arrivals and _never_holds(sized, self.ideal)
            for text in stated
            if f" at stage {sized.name!r}" in text
        ]
        needs = "; and that ".join(failing or stated) or "the stages' conditions hold"
        return f"every result of {names} is left out, because the bound needs that {needs}"


def _never_holds(sized: SizedStage, ideal: Trace) -> bool:
    own = sized.stage.trusted(sized.source, ideal.arrivals[sized.name], sized.margin or 0)
    return not all(rows[settled(len(rows))].any() for rows in own.values())


def _bound(word: Word) -> float | None:
    return None if word.bounds.void else float(word.bounds.error)


def _statistics(error: Array, ideal: Array, *, is_moving: bool) -> Figures:
    if not error.size:
        return dict.fromkeys(_MEASURED)
    signal, noise = rms(ideal - ideal.mean(axis=0)), rms(error)
    sqnr = 20 * math.log10(signal / noise) if is_moving and signal and noise else None
    return {
        "max_error": float(np.abs(error).max()),
        "rms_error": noise,
        "mean_error": float(error.mean()),
        "sqnr_db": sqnr,
        "enob": None if sqnr is None else effective_bits(sqnr),
    }


def _worst(fields: Sequence[Figures]) -> Figures:
    def known(key: str) -> list[float]:
        return [field[key] for field in fields if field[key] is not None]

    is_proved = len(known("error_bound")) == len(fields)
    worst: Figures = {key: max(known(key), default=None) if is_proved else None for key in _BOUNDS}
    for key, pick in _MEASURED.items():
        worst[key] = pick(known(key), key=abs if key == "mean_error" else float, default=None)
    # The shares of several fields would not add up, so all are those of the coarsest.
    coarsest = max(fields, key=lambda field: field["resolution"] or -1)
    return worst | {key: coarsest[key] for key in _RESOLUTION}
