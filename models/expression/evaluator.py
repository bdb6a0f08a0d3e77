"""The evaluator computes equations over Python's integers. Every engine must give its bits."""

import operator
from collections.abc import Sequence

from beamdsp.models.errors import InputError
from beamdsp.models.expression.equations import Equations
from beamdsp.models.expression.operators import Clamp, Expression
from beamdsp.models.expression.sources import Dot, Input, Parameter
from beamdsp.models.fixed.settings import RegisterValues


def evaluate(equations: Equations, row: Sequence[int], in_force: RegisterValues) -> list[int]:
    """Give the row of results for the row of one sample."""
    columns_of, results = equations.group.columns_of, []
    for group in range(equations.group.count):
        codes: dict[Expression, int] = {}
        for term in equations.order:
            if isinstance(term, Input):
                code = row[columns_of(term)[group]]
            elif isinstance(term, Dot):
                words = (row[column] for column in columns_of(term))
                code = sum(map(operator.mul, term.rows[group % len(term.rows)], words, strict=True))
            elif isinstance(term, Parameter):
                code = in_force[term.of_group(group)]
            else:
                code = term.of(*(codes[x] for x in term.operands))
            if isinstance(term, Clamp) and term.flag and code != codes[term.operands[0]]:
                in_force.overflowed.add(term.flag)
            if term.proved and not term.low <= code <= term.high:
                name = equations.names[term]
                raise InputError(f"{name} is {code}, and was claimed to be within {term.proved}")
            codes[term] = code
        results += [codes[result] for result in equations.results.values()]
    return results
