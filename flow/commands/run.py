from argparse import Namespace

from beamdsp.commands.console import printable, progress_bar, warn
from beamdsp.commands.reading import read_input
from beamdsp.design import load
from beamdsp.engines import Output, run
from beamdsp.files.results import check_destination
from beamdsp.models.chain.results import by_stream
from beamdsp.models.errors import unknown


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
    fields = ", ".join(f"{field} in {format}" for field, format in output.formats.items())
    counts = (len(next(iter(own.values()))) for own in by_stream(output.codes).values())
    count, kind = " and ".join(map(str, counts)), "codes" if options.codes else "real values"
    print(
        printable(f"Wrote {count} samples to {options.output} as {kind}: {fields}, on {options.on}")
    )
