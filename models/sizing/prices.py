"""About what one more bit of each free width costs, so that the dear ones get most of the error.

It looks only at the chain. So lanes and clocks change no width.
"""

import operator
from collections.abc import Collection

from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.keep import Keep
from beamdsp.models.blocks.requantize import Requantize
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.graph import walk_back
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.fixed.coefficients import weight
from beamdsp.models.proof.bounds import Source

# However slow a stream is, a unit that repeats one step takes this much for each bit.
_LUTS_OF_A_STEP = 8
# A word keeps this much hardware of its own: a register, or a running sum.
_LEAST_ACTIVITY, _LEAST_OF_A_SUM = 1 / 4, 1.5
_LUTS_FOR_A_CONSTANT = 6
_WIDEST_SPREAD = 32


def bit_prices(chain: Chain, sources: Collection[Source]) -> dict[Source, float]:
    own: dict[str, float] = {}
    later: dict[str, float] = {}

    def back(sized: SizedStage, following: float) -> list[float]:
        for step in reversed(sized.steps):
            work = _work(step)
            for name in step.block.error_names:
                own[name], later[name] = work, following
            following = following if isinstance(step.block, Requantize | Keep) else work
        return [following] * len(sized.reads)

    walk_back(chain.stages, dict.fromkeys(chain.outputs.values(), 0.0), back, operator.add)
    prices = {
        s: own.get(s.block, 1.0) + (later.get(s.block, 0) if s.cause == "rounding" else 0)
        for s in sources
    }
    least = max(prices.values(), default=1.0) / _WIDEST_SPREAD
    return {source: max(price, least) for source, price in prices.items()}


def _work(step: Step) -> float:
    block, result = step.block, step.result
    dear = len({abs(constant) for constant in block.constants if weight(constant) > 1})
    products = _LUTS_FOR_A_CONSTANT * dear / max(float(block.sampling.rate_change or 1), 1)
    luts = 2 + max(block.operations(result.words[0]), products)
    words = sum(map(block.acts_on, result.fields)) * result.channels
    sums = sum(factor.length > 1 for factor in block.factors) or block.sampling.rate_change != 1
    activity = max(float(step.source.ratio), float(result.ratio))
    slow = min(luts, _LUTS_OF_A_STEP) + words * (_LEAST_ACTIVITY + _LEAST_OF_A_SUM * sums)
    return max(luts * words * activity, slow)
