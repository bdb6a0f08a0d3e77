from argparse import Namespace

from beamdsp.commands.console import printable, progress_bar
from beamdsp.files.results import require_other_file
from beamdsp.pages.datasheet import report


def main(options: Namespace) -> None:
    require_other_file(options.output, options.design)
    with progress_bar() as progress:
        report(options.design, options.output, synth=options.synth, progress=progress)
    print(printable(f"Wrote {options.output}"))
