"""Position from four buttons: some adders, and two dividers."""

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.arithmetic.sums import Term, add, dot, summed
from beamdsp.gateware.datapath.node import Bus, Node
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.buttons import Buttons
from beamdsp.models.blocks.electrodes import electrode_field, largest_code_ratio


def build(p: Pipeline, block: Buttons, step: Step, bus: Bus) -> Bus:
    field, first = electrode_field(step.source, 4), min(channel for channel, _ in bus)
    buttons, word = [bus[first + k, field][0] for k in range(4)], step.source.fields[field]
    wanted, results = step.result.fields, {}

    def signed_sum(name: str, *signs: int) -> Node:
        return summed(p, name, dot(p, name, buttons, signs), buttons[0])

    def over(name: str, signs: tuple[int, ...], below: Node) -> Node:
        with p.scope(name):
            p.paragraph("the difference")
            above, ratio = signed_sum("difference", *signs), largest_code_ratio(word, block.terms)
            return quotient(p, block.division, above, below, ratio, block.quotient(word))

    p.paragraph("the sums of the buttons")
    if block.partial:
        ac, bd = signed_sum("a_plus_c", 1, 0, 1, 0), signed_sum("b_plus_d", 0, 1, 0, 1)
        results["sum"] = add(p, "sum", Term(ac), Term(bd)).node
        if wanted.keys() & {"x", "y"}:
            u, v = over("u", (1, 0, -1, 0), ac), over("v", (0, 1, 0, -1), bd)
            p.paragraph("x = u - v and y = u + v, with one more fraction bit")
            results |= {n: add(p, n, Term(u), Term(v, negative=n == "x")).node for n in "xy"}
    else:
        results["sum"] = signed_sum("sum", 1, 1, 1, 1)
        for name, signs in (("x", (1, -1, -1, 1)), ("y", (1, 1, -1, -1))):
            if name in wanted:
                results[name] = over(name, signs, results["sum"])
    return {(first // 4, n): [results[n].narrowed(w.low, w.high)] for n, w in wanted.items()}
