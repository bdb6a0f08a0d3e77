from argparse import Namespace

from beamdsp.designfile.starter import new


def main(options: Namespace) -> None:
    path = new(options.name, options.start_from)
    print(f"Wrote {path}. Next: beamdsp check {path}")
