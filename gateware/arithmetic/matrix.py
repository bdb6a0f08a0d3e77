"""A matrix of constants has the multiples of each word, and an adder tree for each row."""

from collections.abc import Sequence

from beamdsp.gateware.arithmetic.sums import products, summed
from beamdsp.gateware.datapath.node import Node
from beamdsp.gateware.datapath.pipeline import Pipeline


def matrix_product(
    p: Pipeline,
    name: str,
    rows: Sequence[Sequence[int]],
    words: Sequence[Node],
    bounds: tuple[int, int],
) -> list[Node]:
    """Give each row's weighted sum of `words`, which is proved to lie within `bounds`."""
    p.explain("Weights of one size in a column share a product.")
    multiples, sums = [], []
    with p.modulo(*bounds):
        for channel, column in enumerate(zip(*rows, strict=True)):
            p.paragraph(f"the multiples of channel {channel}")
            multiples.append(products(p, f"x{channel}", words[channel], column))
        for number, row in enumerate(rows):
            p.paragraph(f"row {number}")
            terms = [multiples[channel][weight] for channel, weight in enumerate(row) if weight]
            sums.append(summed(p, f"{name}{number}", terms, words[0]).narrowed(*bounds))
    return sums
