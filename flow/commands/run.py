from argparse import Namespace
from collections.abc import Iterator, Sequence

from beamdsp.commands.console import printable, progress_bar, warn
from beamdsp.commands.reading import read_input
from beamdsp.design import Design, load
from beamdsp.engines import Output, run
from beamdsp.files.results import check_destination
from beamdsp.models.chain.results import by_stream
from beamdsp.models.errors import unknown
from beamdsp.models.fixed.integers import Array
from beamdsp.models.stages.formula import FormulaStage
from beamdsp.study.record import Record


def main(options: Namespace) -> None:
    design = load(options.design)
    words = design.chain.words
    kept = [
        name for name in words if options.field in (None, name, name.rpartition(".")[0] or None)
    ]
    if not kept:
        raise unknown("field", options.field, words)
    check_destination(options.output, options.input, len({n.rpartition(".")[0] for n in kept}))
    codes = read_input(options, design)
    assert codes is not None
    with progress_bar() as progress:
        output = run(design, codes, options.on, progress=progress)
    output = Output({n: output.codes[n] for n in kept}, {n: output.formats[n] for n in kept})
    warn(design.proof_warnings + output.save(options.output, codes=options.codes))
    warn(_broken_assumptions(design, codes, kept))
    fields = ", ".join(f"{field} in {format}" for field, format in output.formats.items())
    counts = (len(next(iter(own.values()))) for own in by_stream(output.codes).values())
    count, kind = " and ".join(map(str, counts)), "codes" if options.codes else "real values"
    print(
        printable(f"Wrote {count} samples to {options.output} as {kind}: {fields}, on {options.on}")
    )


def _broken_assumptions(design: Design, codes: Array, fields: Sequence[str]) -> Iterator[str]:
    """Outside its assumptions a formula gives numbers that look like any others."""
    stages = (sized.stage for sized in design.chain.stages)
    if not any(isinstance(stage, FormulaStage) and stage.assume for stage in stages):
        return
    for field, rows in Record.of(design, codes, None, 0).covered(design.chain).items():
        if field in fields and not rows.all():
            yield (
                f"{(~rows).sum()} of the {len(rows)} results of {field} have no bound, because a "
                f"condition such as `assume` fails there; the first is number {rows.argmin()}"
            )
