"""Expressions are tidied once, so that no engine has to: no term is there twice, or constant."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import fields, replace

from beamdsp.models.expression.operators import Clamp, Constant, Expression, Product, Sum


def in_order(results: Iterable[Expression]) -> list[Expression]:
    """Give all terms of `results` once, each after its operands. It does not recurse."""
    done: dict[Expression, None] = {}
    stack = [(result, False) for result in results][::-1]
    while stack:
        term, has_operands = stack.pop()
        if has_operands:
            done[term] = None
        elif term not in done:
            stack += [(term, True), *((x, False) for x in reversed(term.operands))]
    return list(done)


def count_uses(results: Sequence[Expression]) -> Counter[Expression]:
    """Count how often each term is an operand or a result."""
    return Counter([*results, *(x for term in in_order(results) for x in term.operands)])


def simplified(results: Sequence[Expression]) -> list[Expression]:
    """Give expressions that have the same codes, and no needless term."""
    return _with_flat_sums(_merged(results))


def _merged(results: Sequence[Expression]) -> list[Expression]:
    """Make one term of those that are alike. It has the first name, and every proved range."""
    alike: dict[Hashable, list[Expression]] = {}
    first: dict[Expression, Expression] = {}
    for term in in_order(results):
        own = (getattr(term, field.name) for field in fields(term) if field.compare)
        terms = alike.setdefault((type(term), *own, *map(first.get, term.operands)), [])
        terms.append(term)
        first[term] = terms[0]
    made: dict[Expression, Expression] = {}
    for terms in alike.values():
        term = next((each for each in terms if each.name), terms[0])
        term = _with_operands(term, [made[first[x]] for x in term.operands])
        for other in terms:
            if other.proved and other.proved != term.proved:
                term = term.within(*other.proved)
        made[terms[0]] = _folded(term)
    return [made[first[result]] for result in results]


def _with_operands(term: Expression, operands: Sequence[Expression]) -> Expression:
    return term if tuple(operands) == term.operands else replace(term, operands=tuple(operands))


def _folded(term: Expression) -> Expression:
    """Give a term with one code as a constant, and a product by a constant as a sum."""
    if term.low == term.high and not (isinstance(term, Clamp) and term.flag):
        return Constant(code=term.low)
    if isinstance(term, Product):
        for x, factor in (term.operands, term.operands[::-1]):
            if isinstance(factor, Constant):
                scaled = Sum(operands=(x,), weights=(factor.code,))
                return replace(scaled, name=term.name, comment=term.comment, proved=term.proved)
    return term


def _with_flat_sums(results: Sequence[Expression]) -> list[Expression]:
    """Join a sum of sums into one, so that it becomes a tree of adders and not a chain."""
    order, uses = in_order(results), count_uses(results)
    inner = {
        x: x.terms
        for term in order
        if isinstance(term, Sum)
        for x, weight in term.terms
        if isinstance(x, Sum) and uses[x] == 1 and not (x.name or x.proved)
        # Any other weight would take a product for each inner term.
        if len(x.operands) == 1 or abs(weight).bit_count() == 1
    }
    made: dict[Expression, Expression] = {}
    for term in (term for term in order if term not in inner):
        if not isinstance(term, Sum):
            made[term] = _folded(_with_operands(term, [made[x] for x in term.operands]))
            continue
        weights, constant, stack = Counter[Expression](), 0, term.terms[::-1]
        while stack:
            x, weight = stack.pop()
            if isinstance(x, Sum) and x in inner:
                stack += [(part, weight * own) for part, own in reversed(inner[x])]
            elif isinstance(made[x], Constant):
                constant += weight * made[x].low
            else:
                weights[made[x]] += weight
        weights[Constant(code=constant)] = int(constant != 0)
        kept = {x: weight for x, weight in weights.items() if weight}
        made[term] = _folded(replace(term, operands=(*kept,), weights=(*kept.values(),)))
    return [made[result] for result in results]
