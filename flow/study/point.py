"""Measures one sized chain: its errors, its filter's faults and its cost."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from beamdsp.design import Design
from beamdsp.gateware.core import Core
from beamdsp.gateware.datapath.device import Resources
from beamdsp.gateware.estimates.cost import estimate
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.linear import Filter, filters
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.errors import InputError, Unstable
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_step
from beamdsp.models.proof.stream import Columns
from beamdsp.study.errors import Comparison
from beamdsp.study.grid import Settings, changes_input, point_design
from beamdsp.study.record import Record, usual_samples
from beamdsp.study.slow import walk_codes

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
    samples: int | None
    seed: int
    swept: tuple[str, ...] = ()
    """The sweep sets keys of these stages."""

    def evaluate(self, settings: Settings) -> Point:
        try:
            return self.measure(point_design(self.design, settings), settings)
        except InputError as error:
            status = "unstable" if isinstance(error, Unstable) else "refused"
            blank = dict.fromkeys(("error_bound", "max_error", "rms_error"))
            return {"settings": settings, "status": status, "message": str(error)} | blank

    def measure(self, design: Design, settings: Settings) -> Point:
        chain = design.chain
        point: Point = {"settings": settings, "status": "ok", "structure": self._structure(chain)}
        record, analog = self.record_for(design), changes_input(settings)
        record = record.digitized(chain) if analog else record
        point |= Comparison(chain, record, analog).of_fields(self.fields)
        clipped = _clipped(chain, record.values) if analog else 0
        point["saturations"] = clipped + _saturations(chain, record.codes)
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

    def record_for(self, design: Design) -> Record:
        """Give the record of a point, whose keys may call for another signal, or a longer one."""
        own = self.design
        is_alike = design.stimulus == own.stimulus and min(design.chain.ratios) == min(
            own.chain.ratios
        )
        if is_alike or not self.record.beam:
            return self.record
        samples = self.samples or usual_samples(design.chain)
        return Record.of(replace(own, stimulus=design.stimulus), None, samples, self.seed)


def _clipped(chain: Chain, values: Array) -> int:
    bounds = chain.input.word.bounds
    return int(np.count_nonzero((values < float(bounds.low)) | (values > float(bounds.high))))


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
        walk_codes(chain, codes, through)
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
