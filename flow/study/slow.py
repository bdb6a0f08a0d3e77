"""How an output is measured whose results are too far apart for any record.

Each sample that comes to its long decimation is repeated for a whole result. No error averages
away then, so the output does no better here than on a real signal.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import upstream
from beamdsp.models.chain.results import Fields, field_name
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.fixed.integers import Array
from beamdsp.models.fixed.settings import RegisterValues
from beamdsp.models.kernels.dispatch import start_steps, unwatched
from beamdsp.models.proof.stream import Columns

Repeats = Mapping[str, int]
"""Each of these stages gets every sample so many times."""
_MOST_WORDS = 1 << 22


def repeats_for(chain: Chain, samples: int, results: int) -> Repeats:
    """Choose the stages that keep outputs from having so many `results`, and serve no others."""
    paths = {name: upstream(chain.stages)[end] for name, end in chain.outputs.items()}
    slow = [n for n, s in chain.streams.items() if samples * s.ratio * s.channels < results]
    if len(slow) == len(paths):  # nothing shows that the signal is steady at a higher rate
        return {}
    # Streams that are joined must keep their rates.
    free = [name for name in slow if not any(s.joins or s.reads_marker for s in paths[name])]
    needed = {sized.name for name, path in paths.items() if name not in free for sized in path}
    return {
        sized.name: math.ceil(sized.source.ratio / sized.result.ratio)
        for name in free
        for sized in paths[name]
        if sized.name not in needed and sized.result.ratio < sized.source.ratio < 1
    }


def slow_fields(chain: Chain, repeats: Repeats) -> list[str]:
    paths = upstream(chain.stages)
    return [
        field_name(name, field)
        for name, stream in chain.streams.items()
        if any(sized.name in repeats for sized in paths[chain.outputs[name]])
        for field in stream.fields
    ]


def repeated(x: Array, sized: SizedStage, repeats: Repeats) -> Array:
    """Give one column of a stage's input as the stage gets it."""
    if not (times := repeats.get(sized.name)):
        return x
    return np.repeat(x[: _MOST_WORDS // (times * len(sized.source.columns))], times)


def walk_codes(
    chain: Chain, codes: Array, through: Callable[[SizedStage, Columns], Columns]
) -> dict[str, Columns]:
    """Take raw input codes through the chain, with `through` in the place of each stage."""
    raw = codes.T[: len(chain.source.columns)]
    columns = [chain.input.decode(np.ascontiguousarray(x)) for x in raw]
    marker = [codes[:, -1].astype(np.int64)] if chain.marked else None
    return chain.walk(
        chain.nodes, columns, through, lambda s, given: s.start_join(codes=True)(given), marker
    )


def model_results(chain: Chain, codes: Array, repeats: Repeats) -> Fields:
    """Give the bit-true results."""
    if not repeats:
        return chain.model()(codes)

    def through(sized: SizedStage, columns: Columns) -> Columns:
        process = start_steps(sized.steps, RegisterValues(), unwatched)
        return process([repeated(x, sized, repeats) for x in columns])

    return {
        field_name(name, field): np.column_stack(columns[k :: len(chain.streams[name].fields)])
        for name, columns in walk_codes(chain, codes, through).items()
        for k, field in enumerate(chain.streams[name].fields)
    }
