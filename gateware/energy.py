"""The energy estimator: a square on each lane, a window that adds them, and the bias."""

from operator import add

from amaranth.hdl import Mux

from ..models.block import Step
from ..models.energy import Energy
from .arithmetic import Term, multiply, shifted, total
from .bus import Bus, tags
from .pipeline import Pipeline, adder_delay, lane_name
from .window import Reduction, reducer_for


def energy(p: Pipeline, block: Energy, step: Step, bus: Bus) -> Bus:
    reduce, result = reducer_for(p, block, step, bus), Bus()
    for key, tag in tags(bus).items():
        word, x = step.source.fields[key[1]], bus[key]
        (shift, bias), most = block.aligned(word), block.largest_sum(word)
        how = Reduction(add, lambda a, b: (0, a[1] + b[1]), adder_delay, 0, (0, most))
        with p.scope(tag):
            squares = [multiply(p, lane_name("square", k, len(x)), v, v) for k, v in enumerate(x)]
            y = shifted(p, reduce(squares, how), shift)
            if bias:
                less = Term(p.constant(bias, y), negative=True)
                y = total(p, "unbiased", [Term(y), less]).node
                y = p.apply("y", lambda v: Mux(v[-1], 0, v), [y], (0, max(y.high, 0)))
        result[key] = [p.narrowed(y, 0, step.result.fields[key[1]].high)]
    return result
