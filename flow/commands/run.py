from argparse import Namespace

from beamdsp.commands.console import printable, progress_bar, warn
from beamdsp.commands.reading import read_input
from beamdsp.design import load
from beamdsp.engines import run
from beamdsp.files.results import check_destination


def main(options: Namespace) -> None:
    design = load(options.design)
    check_destination(options.output, options.input)
    codes = read_input(options, design)
    assert codes is not None
    with progress_bar() as progress:
        output = run(design, codes, options.on, progress=progress)
    warn(design.chain.warnings + output.save(options.output, codes=options.codes))
    fields = ", ".join(f"{field} in {format}" for field, format in output.formats.items())
    count, kind = (
        len(next(iter(output.codes.values()))),
        "codes" if options.codes else "real values",
    )
    print(
        printable(f"Wrote {count} samples to {options.output} as {kind}: {fields}, on {options.on}")
    )
