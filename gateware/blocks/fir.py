"""The FIR filter, in whichever form is cheapest for its rate and its taps.

transposed  constant taps, with products that the lanes and the phases share
cascade     the same, on DSP blocks alone
direct      a delay line and one sum for each result: for symmetric or tunable taps
rounds      as few multipliers as there is time for
"""

import itertools
import math
from collections.abc import Sequence

from amaranth.hdl import Signal

from beamdsp.gateware.arithmetic.dsp_chains import pre_added, sum_of_products
from beamdsp.gateware.arithmetic.scaling import scaled
from beamdsp.gateware.arithmetic.sums import (
    adder_cost,
    dot,
    dsp_cost,
    may_use_dsp,
    nested_dot,
    products_cost,
    resolve,
    summed,
)
from beamdsp.gateware.datapath.device import DSP_COST, ram
from beamdsp.gateware.datapath.node import Lanes, Node, lane_name, registered, shape_of
from beamdsp.gateware.datapath.options import Options
from beamdsp.gateware.datapath.pace import Needs
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.gateware.datapath.timing import Timing
from beamdsp.gateware.filters.delays import with_past
from beamdsp.gateware.filters.history import History
from beamdsp.gateware.filters.multiplexed import MultiplexedFir
from beamdsp.gateware.filters.shared_multiplier import from_history, program_for
from beamdsp.gateware.filters.taps import folded
from beamdsp.gateware.filters.transposed import cascade, transposed
from beamdsp.gateware.filters.window import Limits
from beamdsp.gateware.streams.decimation import countdown, keep_every
from beamdsp.models.blocks.decimate import Decimate
from beamdsp.models.blocks.fir import Fir
from beamdsp.models.fixed.coefficients import weight
from beamdsp.models.fixed.settings import Coefficient, largest
from beamdsp.models.proof.stream import Word

# Of the counter, the tables and the accumulator around one multiplier that takes limbs.
_PROGRAM_COST = 250
# With fewer pairs of mirrored taps, a delay line costs more than it saves.
_LEAST_PAIRS = 3


def build(p: Pipeline, block: Fir, x: Lanes, word: Word, result: Word, channel: int) -> Lanes:
    taps, limits = block.taps.codes, (result.low, result.high)
    if len(taps) == block.upsample == 1 and taps[0] and not block.tunable:
        return _gain(p, taps[0], x, limits)
    if len(x) == 1 and (shared := _shared(p, block, x[0], limits)):
        return shared
    if block.tunable or (p.options.interleave > 1 and block.earlier):
        why = (
            "one result never mixes old and new taps" if block.tunable else "it stores only samples"
        )
        p.explain(f"It is in direct form, so that {why}.")
        outputs = _direct(p, block, x, range(len(x)), limits)
    elif block.upsample == 1 and _stays_in_dsp(p, block, x[0], len(x)):
        outputs = (
            [cascade(p, taps, x[0])] if len(x) == 1 else _direct(p, block, x, range(len(x)), limits)
        )
    elif block.upsample == 1 and sum(bool(pair.mirror) for pair in folded(taps)[0]) >= _LEAST_PAIRS:
        p.explain("It is in direct form: mirrored samples are added first, while they are narrow.")
        outputs = _direct(p, block, x, range(len(x)), limits)
    else:
        with p.modulo(*limits):
            outputs = transposed(p, block, x)
    return [y.narrowed(*limits) for y in outputs]


def build_decimating(p: Pipeline, block: Fir, keep: Decimate, x: Lanes, result: Word) -> Lanes:
    """The filter and the decimation after it. Only the results that are kept are made."""
    step, limits = math.gcd(len(x), keep.factor), (result.low, result.high)
    lanes = range(keep.offset % step, len(x), step)
    factor, offset = keep.factor // step, keep.offset // step
    p.explain("Only the results that are kept are made.")
    if len(lanes) == 1 and p.options.interleave == 1:
        rounds = MultiplexedFir(
            [block.coefficients], min(x[0].room * factor, p.options.most_clocks)
        )
        if _pays(p, block, x[0], [rounds], in_ram=len(x) == 1):
            return [_kept_in_rounds(p, rounds, registered(x), lanes[0], (factor, offset), limits)]
    if step > 1:
        outputs = [y.narrowed(*limits) for y in _direct(p, block, x, lanes, limits)]
    else:
        outputs = build(p, block, x, result, result, 0)
    p.paragraph(f"keep one sample in {factor}")
    return keep_every(p, outputs, factor, offset)


def build_on_line(p: Pipeline, block: Fir, line: Lanes, result: Word) -> Lanes:
    """Give a result for each sample of `line` that has the filter's earlier samples before it."""
    lanes, limits = range(len(line) - block.earlier), (result.low, result.high)
    return [y.narrowed(*limits) for y in _on_line(p, block, line, lanes, limits)]


def needs(block: Fir, word: Word, lanes: int, room: int, options: Options) -> Needs:
    if lanes > 1 or block.upsample > 1 or block.field or block.tunable:
        return Needs()
    taps = block.taps.codes
    return Needs(len(program_for(options, room, [(word.low, word.high)] * len(taps), taps)))


def _gain(p: Pipeline, gain: int, x: Lanes, limits: Limits) -> Lanes:
    outputs = Lanes()
    for lane, node in enumerate(x):
        name = lane_name("x", lane, len(x))
        p.paragraph(f"{name} times {gain}")
        with p.modulo(*limits):
            y = resolve(p, lane_name("y", lane, len(x)), scaled(p, name, node, gain))
        outputs.append(y.narrowed(*limits))
    return outputs


def lane_cost(p: Pipeline, block: Fir, x: Node) -> float:
    """Estimate one lane, with a product and an adder for every tap."""
    taps = [tap for tap in block.coefficients if tap]
    sums = len(taps) * adder_cost(x.width + max(map(largest, taps), default=0).bit_length() // 2)
    if block.tunable:
        return sums + sum(dsp_cost(p, x, largest(tap)) for tap in block.settings)
    return sums + products_cost(p, x, block.taps.codes)


def _rounds_cost(p: Pipeline, x: Node, plans: Sequence[MultiplexedFir], *, in_ram: bool) -> float:
    return sum(plan.cost(p, x, in_ram=in_ram and plan.prefers_ram(p, x)) for plan in plans)


def _pays(
    p: Pipeline, block: Fir, x: Node, plans: Sequence[MultiplexedFir], *, in_ram: bool
) -> bool:
    if (p.options.multipliers == "logic" and not block.tunable) or plans[0].clocks == 1:
        return False
    return _rounds_cost(p, x, plans, in_ram=in_ram) < lane_cost(p, block, x)


def _shared(p: Pipeline, block: Fir, x: Node, limits: Limits) -> Lanes | None:
    """On a few multipliers that take turns; None if there is no time, or nothing to gain."""
    if p.spare(x) == 1:
        return None
    phases = [block.coefficients] if block.upsample == 1 else block.phases
    plans = [MultiplexedFir([taps], p.spare(x)) for taps in phases]
    if block.upsample == 1:
        taps = block.coefficients
        program = program_for(p.options, x.room, [(x.low, x.high)] * len(taps), taps)
        cost = _PROGRAM_COST + ram(p.options.device, x.width, 2 * len(taps)).cost
        others = _rounds_cost(p, x, plans, in_ram=True), lane_cost(p, block, x)
        if program and cost < min(others):
            return [from_history(p, program, x, *limits)]
    return _in_rounds(p, plans, x, limits) if _pays(p, block, x, plans, in_ram=True) else None


def build_in_turn(p: Pipeline, block: Fir, x: Node, result: Word, timing: Timing) -> Lanes:
    """Build an upsampler that gives its phases one after the other, on the lanes of `timing`."""
    lanes = timing.lanes
    plans = [MultiplexedFir(block.phases[lane::lanes], timing.clocks) for lane in range(lanes)]
    return _in_rounds(p, plans, x, (result.low, result.high))


def _in_rounds(p: Pipeline, plans: Sequence[MultiplexedFir], x: Node, limits: Limits) -> Lanes:
    """One lane of output for each plan."""
    (x,), span, outputs = registered([x]), max(plan.span for plan in plans), Lanes()
    line: History | Lanes
    if all(plan.prefers_ram(p, x) for plan in plans):
        line = History(p, x, span, x)
    else:  # it moves in the clock before the first round
        line = _delay_line(p, x.delayed(x.time + (len(plans[0].phases) > 1)), span)
    for lane, plan in enumerate(plans):
        with p.lane(lane, len(plans)):
            outputs.append(plan.build(p, line, x, *limits))
    return outputs


def _delay_line(p: Pipeline, x: Node, span: int) -> Lanes:
    p.paragraph("the delay line")
    line = [p.state(f"x{age}", x.shape) for age in range(span)]
    p.on_sample(x, x.time, *map(Signal.eq, line, [p.at(x, x.time), *line], strict=False))
    return [p.node(register, x.low, x.high, x.time + 1, x.valid) for register in line]


def _kept_in_rounds(
    p: Pipeline, plan: MultiplexedFir, x: Lanes, lane: int, kept: tuple[int, int], limits: Limits
) -> Node:
    p.paragraph(f"keep one sample in {kept[0]}")
    valid = countdown(p, x[0], 1, *kept).kept
    start = x[0].restrobed(valid)
    if len(x) == 1 and plan.prefers_ram(p, x[0]):
        return plan.build(p, History(p, x[0], plan.span, start), start, *limits)
    p.paragraph("the delay line, and its samples as they were at the last that was kept")
    low, high, later = min(v.low for v in x), max(v.high for v in x), len(x) - 1 - lane
    line = [p.state(f"x{age}", shape_of(low, high)) for age in range(plan.span + later)]
    newest = [p.at(node, node.time) for node in reversed(x)]
    p.on_sample(x[0], x[0].time, *map(Signal.eq, line, [*newest, *line], strict=False))
    held = [p.node(register, low, high, start.time, valid) for register in line[later:]]
    return plan.build(p, held, start, *limits)


def _stays_in_dsp(p: Pipeline, block: Fir, x: Node, lanes: int) -> bool:
    """Whether products and sums are both cheaper inside DSP blocks."""
    codes = block.taps.codes
    taps = [codes[pair.age] for pair in folded(codes)[0] if weight(codes[pair.age]) > 1]
    if len(taps) < 2 or not may_use_dsp(p):
        return False
    fits = all(dsp_cost(p, x.shifted(1), tap) == DSP_COST for tap in taps)
    if p.options.multipliers == "dsp":
        return fits and (lanes == 1 or p.options.device.has_adders)
    cost = len(taps) * DSP_COST + block.earlier * x.width / 4
    return fits and p.options.device.has_adders and cost < lane_cost(p, block, x)


def _direct(p: Pipeline, block: Fir, x: Lanes, lanes: Sequence[int], limits: Limits) -> Lanes:
    """Give the results of these lanes, each in all its phases."""
    p.paragraph("the delay line")
    return _on_line(p, block, with_past(p, "x", registered(x), block.earlier), lanes, limits)


def _on_line(p: Pipeline, block: Fir, line: Lanes, lanes: Sequence[int], limits: Limits) -> Lanes:
    x, outputs = line[block.earlier :], Lanes()
    in_dsp = block.tunable or (block.upsample == 1 and _stays_in_dsp(p, block, x[0], 2))
    for lane, taps in itertools.product(lanes, block.phases):
        name = lane_name("y", len(outputs), len(lanes) * block.upsample)
        delayed = line[: lane + block.earlier + 1][::-1][: len(taps)]
        p.paragraph(f"the products and their sum, for {name}")
        if in_dsp and p.options.device.has_adders:
            outputs.append(_in_chains(p, name, delayed, block.coefficients))
        elif block.tunable:
            outputs.append(summed(p, name, dot(p, name, delayed, block.coefficients), x[0]))
        else:
            with p.modulo(*limits):
                outputs.append(summed(p, name, nested_dot(p, name, delayed, taps), x[0]))
    return outputs


def _in_chains(p: Pipeline, name: str, x: Lanes, taps: Sequence[Coefficient]) -> Node:
    pairs, negative = folded(taps)
    operands = [
        pre_added(p, f"{name}_both{age}", x[age], x[mirror], negative=negative)
        if mirror
        else x[age]
        for age, mirror, _ in pairs
    ]
    return sum_of_products(p, name, operands, lambda k, like: p.coefficient(pairs[k].tap, like))
