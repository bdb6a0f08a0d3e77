"""Position from two electrodes: a subtractor, an adder and a divider."""

from beamdsp.gateware.arithmetic.division import quotient
from beamdsp.gateware.arithmetic.sums import Term, add
from beamdsp.gateware.blocks.difference import electrodes
from beamdsp.gateware.datapath.node import Bus
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.electrodes import electrode_word, largest_code_ratio
from beamdsp.models.blocks.ratio import Ratio


def build(p: Pipeline, block: Ratio, step: Step, bus: Bus) -> Bus:
    pair, (a,), (b,) = electrodes(step, bus)
    p.paragraph("a - b and a + b")
    apart = add(p, "difference", Term(a), Term(b, negative=True)).node
    together = add(p, "sum", Term(a), Term(b)).node
    ratio, result = largest_code_ratio(electrode_word(step.source)), step.result.fields["position"]
    return {(pair, "position"): [quotient(p, block.division, apart, together, ratio, result)]}
