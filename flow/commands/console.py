"""What the commands share for showing things."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from rich import progress as bars
from rich.cells import cell_len
from rich.console import Console

from beamdsp.host.process import Progress
from beamdsp.models.errors import one_line
from beamdsp.waiting import reporting_waits


def printable(text: str) -> str:
    """`text` on one line, without the characters that a terminal would obey."""
    encoding = sys.stdout.encoding or "ascii"
    return one_line(text).encode(encoding, "backslashreplace").decode(encoding)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def table_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        padded = (cell + " " * (w - cell_len(cell)) for cell, w in zip(row, widths, strict=True))
        lines.append("  ".join(padded).rstrip())
    return lines


def print_table(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    for line in table_lines(rows):
        print((indent + line).rstrip())


def slow_load_progress() -> AbstractContextManager[None]:
    """Inside, a slow step says so on the standard error: in a log, only once."""
    told = set[str]()

    def tell(doing: str, seconds: float) -> None:
        if doing not in told or sys.stderr.isatty():
            told.add(doing)
            print(f"still {doing}, after {seconds:.0f} s", file=sys.stderr, flush=True)

    return reporting_waits(tell)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal, which leaves no trace; in a log, nothing."""
    console = Console(stderr=True)
    columns = bars.SpinnerColumn(), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(
        *columns,
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        console=console,
        transient=True,
        disable=not (sys.stderr.isatty() and console.is_terminal),  # FORCE_COLOR deceives Rich
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda label, done, total: bar.update(
            task, description=label, completed=done, total=total
        )
