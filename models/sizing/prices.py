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

# However slow a stream is, its hardware does not shrink below this share.
_LEAST_ACTIVITY = 1 / 16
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
    return luts * words * max(float(step.source.ratio), float(result.ratio), _LEAST_ACTIVITY)
