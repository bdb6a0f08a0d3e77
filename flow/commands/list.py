from argparse import Namespace

from beamdsp.commands.console import print_table
from beamdsp.designfile.shipped import list_designs


def main(options: Namespace) -> None:
    print_table([*list_designs().items()])
