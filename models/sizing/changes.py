"""The changes of structure that are worth trying, and which of them are tried together.

Each trial sizes the whole chain. So that a long chain does not also take more of them, many
changes to one structure make a single trial.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from beamdsp.models.chain.chain import Chain
from beamdsp.models.proof.stream import Stream
from beamdsp.models.sizing.candidates import Choice
from beamdsp.models.sizing.fitting import SizingRequest
from beamdsp.models.sizing.merging import mergeable_pairs, rates_into
from beamdsp.models.stages.base import DESIGN_BITS, Stage
from beamdsp.models.stages.joint import gain_of, may_follow, taps_needed
from beamdsp.models.stages.keys import Structure
from beamdsp.models.stages.recursive import RecursiveStage

_MOST_TAPS_TRIED = 96
# The delta form has more responses to prove, and below this each takes too long.
_LEAST_DAMPING_TRIED = 1e-5
_MOST_TRIED_ALONE = 4


class Changes:
    """This finds the trials for the `free` stages of a chain, from its `literal` form."""

    def __init__(self, request: SizingRequest, literal: Chain, free: Sequence[Stage]) -> None:
        self.request, self.free, self.rates = request, free, rates_into(request)
        self.sources = {sized.name: sized.source for sized in literal.stages}
        self.bits = max(word.format.width for word in literal.words.values()) + 2

    def trials(self, lanes: Mapping[str, int]) -> Iterator[list[Choice]]:
        """Give the changes of each trial. Joint filters go first, since they leave less to try."""
        pairs = [pair for pair in mergeable_pairs(self.request) if self._may_merge(*pair)]
        if len(pairs) > _MOST_TRIED_ALONE:
            yield [_merged(run) for run in self._runs(pairs)]
        else:
            yield from ([_merged(pair)] for pair in pairs)
        changes = [
            (stage.name, structure)
            for stage in self.free
            for structure in stage.own_structures
            if structure not in ("literal", "sparse")  # these keep the blocks, and are tried first
            if self._is_possible(stage, structure, lanes[stage.name])
        ]
        for name, structure in changes:
            alike = [other for other, its in changes if its == structure]
            if len(alike) <= _MOST_TRIED_ALONE:
                yield [{name: structure}]
            elif name == alike[0]:
                yield [{other: structure} for other in alike]

    def _is_short(self, *run: Stage) -> bool:
        return taps_needed(run, self.rates[run[0].name], self.bits) <= _MOST_TAPS_TRIED

    def _may_merge(self, first: Stage, second: Stage) -> bool:
        is_long_anyway = all("fir" not in stage.own_structures for stage in (first, second))
        is_free = first in self.free and second in self.free
        return is_free and (is_long_anyway or self._is_short(first, second))

    def _is_possible(self, stage: Stage, structure: Structure, lanes: int) -> bool:
        return (
            (structure != "delta" or _suits_delta(stage, self.sources[stage.name], lanes))
            and (structure != "fir" or self._is_short(stage))
            and (structure != "factored" or gain_of(stage, self.rates[stage.name]) is not None)
        )

    def _runs(self, pairs: Iterable[tuple[Stage, Stage]]) -> list[list[Stage]]:
        """Give runs of short joint filters. A stage is left between two, or they would be one."""
        runs: list[list[Stage]] = []
        ends: dict[str, list[Stage]] = {}
        for first, second in pairs:
            if run := ends.get(first.name):
                rate = self.rates[run[0].name]
                if not (may_follow(run, second, rate) and self._is_short(*run, second)):
                    continue
                run.append(second)
            elif first.reads[0] in ends:
                continue
            else:
                runs.append(run := [first, second])
            ends[second.name] = run
        return runs


def _merged(run: Iterable[Stage]) -> Choice:
    return {stage.name: "merged" for stage in run}


def joined(changes: Iterable[Choice]) -> Choice:
    return {name: structure for change in changes for name, structure in change.items()}


def _suits_delta(stage: Stage, source: Stream, lanes: int) -> bool:
    assert isinstance(stage, RecursiveStage)
    dampings = [section.poles.damping for section in stage.cascade(source, DESIGN_BITS).sections]
    return lanes == 1 and _LEAST_DAMPING_TRIED <= min(dampings) < 0.99
