from argparse import Namespace

from beamdsp.bundle import write_bundle
from beamdsp.commands.check import show_latency, show_promise
from beamdsp.commands.console import printable, warn
from beamdsp.design import opened


def main(options: Namespace) -> None:
    design = opened(options.design, for_core=options.target == "verilog")
    if options.target == "verilog":
        warn(design.size_warnings)
    bundle = write_bundle(design, options.output, options.target)
    names = ", ".join(path.name for path in bundle.paths)
    print(printable(f"Wrote to {options.output}: {names}"))
    show_promise(design)
    if options.target == "verilog":
        show_latency(design)
        warn(design.clock_warnings)
    warn(design.proof_warnings)
    warn(f"{design.name}_tb.v is too short to see {text}" for text in bundle.unseen)
