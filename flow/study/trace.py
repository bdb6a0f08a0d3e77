"""The ideal chain's way through a record, and where the conditions of its bound are met."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamdsp.models.blocks.marker import MARKER
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.conditions import recalled
from beamdsp.models.chain.holds import SideStage
from beamdsp.models.chain.linear import Filter
from beamdsp.models.chain.results import Fields, Gathered, named
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.fixed.integers import Array
from beamdsp.models.proof.stream import Columns
from beamdsp.models.stages.levels import LevelStage
from beamdsp.models.stages.windowed import WindowStage
from beamdsp.study.slow import Repeats, repeated

FEWEST_RESULTS = 16
"""An RMS of fewer results says too little."""


class _Ideal(NamedTuple):
    columns: Columns
    trusted: dict[str, Array]
    """For each field, the rows at which the conditions of its bound have held."""


@dataclass(frozen=True)
class Trace:
    results: Fields
    covered: Fields
    """For each field, this tells at which results the conditions of its bound have held."""
    arrivals: dict[str, Columns]
    """This is the input of each stage that has a condition."""


def settled(count: int) -> Array:
    """Tell which of so many results are past a chain's start: the last three quarters."""
    return np.arange(count) >= max(count // 4, 1)


def trace(
    chain: Chain, values: Array, markers: Array, *, open_gates: bool, repeats: Repeats
) -> Trace:
    """Run the ideal chain on real values. It clips where the core saturates.

    With `open_gates`, a result that a gate has put to 0 is not covered.
    """
    arrivals = {}

    def through(sized: SizedStage, arriving: _Ideal) -> _Ideal:
        stage, given = sized.stage, [repeated(x, sized, repeats) for x in arriving.columns]
        columns, own = (
            sized.ideal(saturate=True)(given),
            stage.trusted(sized.source, given, sized.margin or 0),
        )
        if isinstance(stage, SideStage):  # it has no number where a held result was not trusted
            known = np.asarray(np.isfinite(columns).all(axis=0))
            return _Ideal(columns, dict.fromkeys(sized.result.fields, known))
        if open_gates and isinstance(stage, LevelStage) and stage.gate:
            is_open = stage.levels(sized.source, given).max(axis=0) >= stage.gate
            own = {field: rows & is_open for field, rows in own.items()}
        if own:
            arrivals[sized.name] = given
        before = {f: repeated(rows, sized, repeats) for f, rows in arriving.trusted.items()}
        if stage.mixes_fields(tuple(before)):  # a position or a polar does not look at a phase
            read = [rows for field, rows in before.items() if field != "phase" or len(before) == 1]
            before = dict.fromkeys(sized.result.fields, np.array(read).min(axis=0))
        count = len(columns[0])
        rows = {
            f: _held(sized, before[f] & own.get(f, True), given, count) for f in sized.result.fields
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
    marker = _Ideal([markers], {MARKER: np.ones(len(values), bool)})
    first = _Ideal(list(np.ascontiguousarray(values.T)), always)
    ends = chain.walk(chain.wired, first, through, join, marker)
    results = {}
    for stream, end in ends.items():
        gathered = Gathered(chain.streams[stream], len(end.columns[0]))
        gathered.add(end.columns)
        results[stream] = gathered.fields
    covered = named({stream: end.trusted for stream, end in ends.items()})
    return Trace(named(results), covered, arrivals)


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
