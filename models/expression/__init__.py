"""An expression is integer arithmetic without memory. Every engine is made from the same one.

Python's operators build it, and each term knows the range of its codes:

>>> a, b = (Input(channel=k, codes=(-128, 127)) for k in range(2))
>>> y = ((a - b) * 100 + 7).rounded(4)
>>> y.low, y.high
(-1593, 1594)
"""

from beamdsp.models.expression.equations import Equations
from beamdsp.models.expression.evaluator import evaluate
from beamdsp.models.expression.functions import (
    Lookup,
    Quotient,
    Root,
    Select,
    absolute,
    look_up,
    maximum,
    minimum,
    quotient,
    square_root,
    where,
)
from beamdsp.models.expression.operators import (
    Clamp,
    Compare,
    Constant,
    Expression,
    Logic,
    Product,
    Round,
    Sum,
    Wrap,
    weighted_sum,
)
from beamdsp.models.expression.sources import Dot, Group, Input, Parameter

__all__ = [
    "Clamp",
    "Compare",
    "Constant",
    "Dot",
    "Equations",
    "Expression",
    "Group",
    "Input",
    "Logic",
    "Lookup",
    "Parameter",
    "Product",
    "Quotient",
    "Root",
    "Round",
    "Select",
    "Sum",
    "Wrap",
    "absolute",
    "evaluate",
    "look_up",
    "maximum",
    "minimum",
    "quotient",
    "square_root",
    "weighted_sum",
    "where",
]
