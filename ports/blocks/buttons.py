"""Position from four buttons."""

from beamdsp.models.blocks.buttons import Buttons
from beamdsp.models.blocks.electrodes import electrode_field, largest_code_ratio
from beamdsp.ports.c.code import at, times
from beamdsp.ports.c.division import quotient
from beamdsp.ports.c.function import Function
from beamdsp.ports.c.values import Value


def write(f: Function, block: Buttons) -> None:
    field, wanted = electrode_field(f.step.source, 4), f.step.result.fields
    buttons, word = f.source(field), f.step.source.fields[field]

    def over(name: str, above: Value, below: Value) -> Value:
        ratio = largest_code_ratio(word, block.terms)
        return f.let(name, quotient(f, block.division, above, below, ratio, block.quotient(word)))

    with f.block(f"for (int i = 0; i < {times(f.channels // 4, 'n')}; i++)"):
        a, b, c, d = (at(buttons, times(4, "i", k)) for k in range(4))
        results = {"sum": a + b + c + d}
        if block.partial and wanted.keys() & {"x", "y"}:
            u, v = over("u", a - c, a + c), over("v", b - d, b + d)
            results |= {"x": u - v, "y": u + v}
        elif not block.partial:
            for name, above in (("x", a - b - c + d), ("y", a + b - c - d)):
                if name in wanted:
                    results[name] = over(f"{name}_ratio", above, results["sum"])
        for name in wanted:
            f.put(name, "i", results[name])
