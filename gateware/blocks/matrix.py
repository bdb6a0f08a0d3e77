"""A matrix across the channels: the multiples of each channel, and an adder tree for each row."""

from beamdsp.gateware.arithmetic.sums import products, summed
from beamdsp.gateware.datapath.node import Bus
from beamdsp.gateware.datapath.pipeline import Pipeline
from beamdsp.models.blocks.base import Step
from beamdsp.models.blocks.matrix import Matrix


def build(p: Pipeline, block: Matrix, step: Step, bus: Bus) -> Bus:
    (field,) = {field for _, field in bus}
    word, scaled, result = step.result.fields[field], [], Bus()
    p.explain("Weights of one size in a column share a product.")
    with p.modulo(word.low, word.high):
        for channel, column in enumerate(zip(*block.rows, strict=True)):
            p.paragraph(f"the multiples of channel {channel}")
            scaled.append(products(p, f"x{channel}", bus[channel, field][0], column))
        for number, row in enumerate(block.rows):
            p.paragraph(f"row {number}")
            terms = [scaled[channel][weight] for channel, weight in enumerate(row) if weight]
            y = summed(p, f"y{number}", terms, bus[0, field][0])
            result[number, field] = [y.narrowed(word.low, word.high)]
    return result
