"""Each equation of a formula has a row in the manifest: its range, its format and its errors."""

from typing import Any

from beamdsp.models.blocks.formula import Formula
from beamdsp.models.chain.chain import Chain
from beamdsp.models.chain.sized_stage import SizedStage
from beamdsp.models.fixed.formats import Format
from beamdsp.models.formula.proof import role_of
from beamdsp.models.formula.terms import Named
from beamdsp.models.keys import LARGEST


def equation_rows(chain: Chain, sized: SizedStage) -> list[dict[str, Any]]:
    step = next((step for step in sized.steps if isinstance(step.block, Formula)), None)
    if step is None or not isinstance(formula := step.block, Formula):
        return []
    graph, ranges, values = (
        formula.graph,
        formula.proof(step.source).ranges,
        formula.values(step.source),
    )
    built = {result.unclipped: result.term for result in graph.results}

    def format_of(equation: Named) -> str | None:
        """A result has its field's. A value that others only scale has no word of its own."""
        fields = [
            r.field
            for r in graph.results
            if r.field == equation.name or r.unclipped in equation.terms[1:]
        ]
        if fields:
            return sized.result.fields[fields[0]].format.name
        own = [values.get(built.get(place, place)) for place in equation.terms]
        formats = [
            Format.holding(min(x.code.low, 0), x.code.high, x.fraction_bits) for x in own if x
        ]
        return (
            max(formats, key=lambda format: format.width).name if len(formats) == len(own) else None
        )

    def names_of(equation: Named) -> set[str]:
        places = (place for place in graph.built if graph.equation_of(place) is equation)
        roles = [
            f"{'iq' if len(equation.terms) > 1 else equation.name}_output",
            *(role_of(graph, k) for k in places),
        ]
        roles += [
            f"[{graph.terms[k].source}]"
            for k in graph.built
            if graph.terms[k].op == "register" and graph.equation_of(k) is equation
        ]
        is_result = any(result.unclipped in equation.terms for result in graph.results)
        return {f"{sized.name}_{role}" for role in roles[not is_result :]}

    def range_of(equation: Named) -> list[float] | None:
        ends = [float(end) for place in equation.terms for end in ranges.of(place)]
        return [min(ends), max(ends)] if max(map(abs, ends)) <= LARGEST else None

    return [
        {
            "name": equation.name,
            "equation": equation.text,
            "complex": len(equation.terms) > 1,
            "range": range_of(equation),
            "format": format_of(equation),
            "error_share_lsb": _shares(chain, names_of(equation)),
        }
        for equation in graph.equations
    ]


def _shares(chain: Chain, names: set[str]) -> dict[str, float]:
    """Give for each output field the LSBs of its bound that stand under these names."""
    return {
        field: float(
            sum(e for source, e in word.bounds.budget.items() if source.block in names)
            / word.format.lsb
        )
        for field, word in chain.words.items()
    }


def shown(row: dict[str, Any]) -> tuple[str, str, str]:
    """Put a row's range, format and share of the error into words."""
    ends, parts = row["range"], ", each part" * row["complex"]
    shares = [
        f"{share:.2g} LSB of {field}" for field, share in row["error_share_lsb"].items() if share
    ]
    return (
        f"from {ends[0]:z.5g} to {ends[1]:z.5g}{parts}" if ends else "of no known range",
        str(Format.parse(row["format"]))
        if row["format"]
        else "built into the equations that use it",
        f"adds {', '.join(shares)}" if shares else "adds no error",
    )
