"""Measures one sized chain: its errors, its filter's faults and its cost."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from beamdsp.design import Design, load
from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import Resources
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.models.beam.spectrum import effective_bits
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.conversion import real_values
from beamdsp.models.chain.joins import joined, links_of
from beamdsp.models.chain.linear import Filter, filters
from beamdsp.models.chain.results import field_name
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, Unstable
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_step
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.stream import Columns, Word
from beamdsp.study.grid import Settings, changes_input, point_table
from beamdsp.study.record import Record, apart, rms

Point = dict[str, Any]
_FLOOR_DB = -300.0
# These are named only where no stage has another. Of the two, "sparse" is.
_PLAIN = ("literal", "sparse")


@dataclass(frozen=True)
class Study:
    """What every point of a study shares. It can be sent to another process."""

    design: Design
    record: Record
    fields: tuple[str, ...]
    """The output fields whose errors count."""
    swept: tuple[str, ...] = ()

    def evaluate(self, settings: Settings) -> Point:
        try:
            design = load(point_table(self.design, settings))
            return self.measure(design, settings)
        except InputError as error:
            status = "unstable" if isinstance(error, Unstable) else "refused"
            blank = dict.fromkeys(("error_bound", "max_error", "rms_error"))
            return {"settings": settings, "status": status, "message": str(error)} | blank

    def measure(self, design: Design, settings: Settings) -> Point:
        chain = design.chain
        point: Point = {"settings": settings, "status": "ok", "structure": self._structure(chain)}
        point |= self.errors(chain, analog=changes_input(settings))
        if margins := [margin for margin in chain.margins.values() if margin is not None]:
            point["margin"] = max(margins)
        if filter := self.filter(chain):
            point |= _faults(filter)
        return point | costed(estimate(Core(chain, design.hardware)), "estimate")

    def _structure(self, chain: Chain) -> str:
        """Those of the stages that are swept, or else of all."""
        stages = [sized.stage for sized in chain.stages]
        swept = [stage for stage in stages if stage.name in self.swept] or stages
        names = dict.fromkeys(stage.structure or "literal" for stage in swept)
        return " and ".join([name for name in names if name not in _PLAIN] or [max(names)])

    def filter(self, chain: Chain) -> Filter | None:
        """The filter that is swept, or else the first."""
        found = filters(chain.stages)
        swept = (f for f in found if any(s.stage.name in self.swept for s in f.stages))
        return next(swept, found[0] if found else None)

    def errors(self, chain: Chain, *, analog: bool = False) -> Point:
        """With `analog`, the input's own rounding counts, in the errors and in the bound."""
        record = self.record
        codes, values, clipped = (
            record.digitized(chain) if analog else (record.codes, record.seen(chain), 0)
        )
        actual, (ideal, above) = chain.model()(codes), record.ideal(chain, values)
        output, fields = _with_input_rounding(chain) if analog else chain.words, {}
        for field, word in chain.words.items():
            count = min(len(actual[field]), len(ideal[field]))
            rows = above[field][:count]
            wanted, bounds = ideal[field][:count][rows], output[field].bounds
            got = real_values(actual[field][:count][rows], word.format)
            fields[field] = {
                "format": word.format.name,
                "error_bound": None if bounds.void else float(bounds.error),
                **_statistics(apart(got, wanted, bounds.period), wanted),
                "below_min_level": count - len(wanted),
            }
        counted = [fields[field] for field in self.fields]
        summary = {key: _worst(key, [field[key] for field in counted]) for key in _WORST}
        return summary | {"saturations": clipped + _saturations(chain, codes), "fields": fields}


_WORST = {"error_bound": max, "max_error": max, "rms_error": max, "mean_error": max}
_WORST |= {"sqnr_db": min, "enob": min}


def _worst(key: str, values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    if not known or (key == "error_bound" and len(known) < len(values)):
        return None
    return _WORST[key](known, key=abs if key == "mean_error" else float)


def _statistics(error: Array, ideal: Array) -> Point:
    if not error.size:
        return dict.fromkeys(_WORST.keys() - {"error_bound"})
    signal, noise = rms(ideal - ideal.mean(axis=0)), rms(error)
    sqnr = 20 * math.log10(signal / noise) if signal and noise else None
    return {
        "max_error": float(np.abs(error).max()),
        "rms_error": noise,
        "mean_error": float(error.mean()),
        "sqnr_db": sqnr,
        "enob": None if sqnr is None else effective_bits(sqnr),
    }


def _with_input_rounding(chain: Chain) -> dict[str, Word]:
    error = Source("input", "rounding"), chain.input.format.lsb / 2
    signal = chain.source.with_words(lambda word: replace(word, bounds=word.bounds.plus(*error)))
    streams = chain.walk(
        chain.stages,
        signal,
        SizedStage.prove,
        lambda sized, given: joined(links_of(sized.stage, given)),
    )
    return {field_name(s, f): w for s, own in streams.items() for f, w in own.fields.items()}


def _saturations(chain: Chain, codes: Array) -> int:
    """The words that a format too narrow for the worst case saturates or wraps."""
    counts = []

    def through(sized: SizedStage, columns: Columns) -> Columns:
        for step in sized.steps:
            given, columns = columns, start_step(step, RegisterValues())(columns)
            if step.block.overflow_risks(step.source, step.result):
                counts.append(_limited(step, given, columns))
        return columns

    if any(sized.overflow_risks for sized in chain.stages):
        columns = [chain.input.decode(x) for x in codes.T[: len(chain.source.columns)]]
        marker = [codes[:, -1]] if chain.marked else None
        chain.walk(
            chain.nodes, columns, through, lambda s, given: s.start_join(codes=True)(given), marker
        )
    return sum(counts)


def _limited(step: Step, given: Columns, results: Columns) -> int:
    if isinstance(block := step.block, Requantize):
        free = Requantize(name="", rounder=replace(block.rounder, limit=None), field=block.field)
        unlimited = start_step(Step(free, step.source, free.prove(step.source)), RegisterValues())(
            given
        )
        return sum(int((a != b).sum()) for a, b in zip(results, unlimited, strict=True))
    # Inside a loop or a divider, only the rails themselves can be seen.
    return sum(
        int(
            (y == word.format.max_code).sum()
            + word.format.signed * (y == word.format.min_code).sum()
        )
        for y, word in zip(results, step.result.words, strict=True)
    )


def decibels(gain: Any) -> Any:
    return np.maximum(20 * np.log10(np.abs(gain) + 1e-300), _FLOOR_DB)


def _faults(filter: Filter) -> Point:
    ideal, built = (filter.response(filter.frequencies, built=built) for built in (False, True))
    faults: Point = {
        "response_error_db": float(decibels(np.abs(built - ideal).max() / np.abs(ideal).max()))
    }
    if notch := filter.notch():
        faults |= {"notch_hz": notch[0], "notch_depth_db": -float(decibels(notch[1]))}
    if filter.radius is not None:
        dead_band, limit_cycle = filter.remainder()
        faults |= {"pole_radius": filter.radius, "dead_band": dead_band, "limit_cycle": limit_cycle}
    return faults


def costed(resources: Resources, source: str) -> Point:
    return asdict(resources) | {"cost": resources.cost, "cost_source": source}
