from argparse import Namespace

from ..shipped import list_designs
from .console import print_table


def main(options: Namespace) -> None:
    print_table([*list_designs().items()])
