"""Which neighbours can be built as one, and which are."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from beamdsp.models.chain.graph import walk
from beamdsp.models.chain.pins import stale_pins
from beamdsp.models.errors import InputError, located
from beamdsp.models.sizing.fitting import SizingRequest
from beamdsp.models.stages.base import Stage
from beamdsp.models.stages.joint import may_follow
from beamdsp.models.stages.keys import Structure


def rates_into(request: SizingRequest) -> dict[str, Fraction | None]:
    def through(stage: Stage, rate: Fraction | None) -> Fraction | None:
        return rate and stage.sampling.rate_change and rate * stage.sampling.rate_change

    first: Fraction | None = request.rate
    rates = walk(request.stages, first, through, lambda _, given: given[0])
    return {stage.name: rates[stage.reads[0]] for stage in request.stages}


def only_reader(request: SizingRequest, stage: Stage) -> Stage | None:
    """The stage that reads `stage` and nothing else, if nothing else reads `stage`."""
    readers = [other for other in request.stages if stage.name in other.reads]
    is_alone = len(readers) == 1 and not readers[0].joins
    return readers[0] if is_alone and stage.name not in request.outputs.values() else None


def mergeable_pairs(request: SizingRequest) -> list[tuple[Stage, Stage]]:
    """The neighbours that can be merged."""
    rates, found = rates_into(request), []
    for stage in request.stages:
        reader = only_reader(request, stage)
        with located(f"stage {stage.name!r}"):
            if reader and may_follow([stage], reader, rates[stage.name]):
                found.append((stage, reader))
    return found


def with_structures(request: SizingRequest, chosen: Mapping[str, Structure]) -> list[Stage]:
    """Each stage with its structure, and with the stages that it is merged with."""
    rates, runs = rates_into(request), dict[str, list[Stage]]()
    for stage in request.stages:
        if chosen[stage.name] != "merged":
            continue
        run = runs.get(stage.reads[0], [])
        follows = run and only_reader(request, run[-1]) is stage
        runs[stage.name] = run if follows and may_follow(run, stage, rates[run[0].name]) else []
        runs[stage.name].append(stage)
    names = {name: tuple(stage.name for stage in run) for name, run in runs.items()}
    stale = [
        (name, f"was pinned as one with {' and '.join(repr(n) for n in pin.merged if n != name)}")
        for name, pin in request.pins.items()
        if pin.merged and (pin.merged != names[name] or not _all_pinned(request, pin.merged))
    ]
    if stale:
        raise stale_pins(stale)
    for name in (name for name, run in runs.items() if len(run) == 1):
        raise InputError(
            f"stage {name!r}: it has no neighbour to be merged with. That takes a filter, and then "
            "another, a gain, a decimate or a peak, with no output or stated format between"
        )
    return [
        stage.built_as(chosen[stage.name], runs.get(stage.name, ())) for stage in request.stages
    ]


def _all_pinned(request: SizingRequest, names: Sequence[str]) -> bool:
    return all(name in request.pins and not request.pins[name].objection for name in names)
