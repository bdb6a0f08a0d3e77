from argparse import Namespace

from ..bundle import write_bundle
from ..design import load
from .check import show_promise
from .console import printable, warn


def main(options: Namespace) -> None:
    design = load(options.design)
    bundle = write_bundle(design, options.output, options.target)
    names = ", ".join(path.name for path in bundle.paths)
    print(printable(f"Wrote to {options.output}: {names}"))
    show_promise(design)
    warn(design.chain.warnings)
    warn(f"{design.name}_tb.v is too short to see {text}" for text in bundle.unseen)
