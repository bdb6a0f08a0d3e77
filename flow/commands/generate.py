from argparse import Namespace

from ..bundle import generate
from ..design import load
from .check import show_promise
from .console import printable, warn


def main(options: Namespace) -> None:
    design = load(options.design)
    paths = generate(design, options.output, options.target)
    print(printable(f"Wrote to {options.output}: {', '.join(path.name for path in paths)}"))
    show_promise(design)
    warn(design.chain.warnings)
