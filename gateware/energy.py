"""The energy estimator: a square on each lane, a window that adds them, and the bias."""

from operator import add

from amaranth.hdl import Mux

from ..models.block import Step
from ..models.energy import Energy
from ..models.tuning.windows import TunableEnergy
from .arithmetic import Term, multiply, shifted, total
from .bus import Bus, tags
from .pipeline import Pipeline, adder_delay, lane_name
from .trigger import reducer_for
from .window import Reduction


def energy(p: Pipeline, block: Energy, step: Step, bus: Bus) -> Bus:
    reduce, result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(bus).items():
        word, x = step.source.fields[key[1]], bus[key]
        (shift, bias), most = block.aligned(word), block.largest_sum(word)
        how = Reduction(add, lambda a, b: (0, a[1] + b[1]), adder_delay, 0, (0, most))
        with p.scope(tag):
            squares = [multiply(p, lane_name("square", k, len(x)), v, v) for k, v in enumerate(x)]
            y = shifted(p, reduce(squares, how), shift)
            less = Term(p.constant(bias, y), negative=True) if bias else None
            if isinstance(block, TunableEnergy) and block.bias_settings:
                less = Term(p.setting(block.bias_settings[0], y), block.bias_shift(word), True)
            if less:
                y = total(p, "unbiased", [Term(y), less]).node
                y = p.apply("y", lambda v: Mux(v[-1], 0, v), [y], (0, max(y.high, 0)))
        result[key] = [p.narrowed(y, 0, step.result.fields[key[1]].high)]
    return result
