"""Proves with Yosys and its ABC that two versions of a core behave alike at their ports."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

from beamdsp.fpga.yosys import run_yosys
from beamdsp.gateware.interface.slots import total_width
from beamdsp.gateware.verilog.project import port_list
from beamdsp.sim.subject import Subject

_SECONDS = 10


class _TooSlowError(Exception):
    pass


@contextmanager
def _time_limit(seconds: int) -> Iterator[None]:
    def give_up(number: int, frame: object) -> None:
        raise _TooSlowError

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)


def _ports(subject: Subject) -> list[tuple[str, int, bool]]:
    if subject.core:
        return list(port_list(subject.core))
    return [
        *((name, 1, True) for name in ("clk", "rst", "s_axis_tvalid")),
        *((name, 1, False) for name in ("s_axis_tready", "m_axis_tvalid")),
        ("s_axis_tdata", total_width(subject.input_slots), True),
        ("m_axis_tdata", total_width(subject.outputs[""]), False),
    ]


def _miter(subject: Subject) -> str:
    """Both versions on the same inputs. `differ` is high when their outputs do."""
    inputs, lines, differences = [], [], []
    links: dict[str, list[str]] = {"good": [], "faulty": []}
    for name, width, is_input in _ports(subject):
        for side, linked in links.items():
            linked.append(f".{name}({name if is_input else f'{side}_{name}'})")
        if is_input:
            inputs.append(f"input wire [{width - 1}:0] {name}")
            continue
        lines.append(f"wire [{width - 1}:0] good_{name}, faulty_{name};")
        # Data counts only while it is valid.
        is_data = name.startswith("m_axis") and name.endswith(("tdata", "tlast"))
        counts = f"good_{name[:-4]}valid" if is_data else "1'b1"
        differences.append(f"({counts} && good_{name} != faulty_{name})")
    lines += [f"{side}_{subject.module} {side} ({', '.join(links[side])});" for side in links]
    lines.append(f"assign differ = {' || '.join(differences)};")
    return "\n".join(
        [f"module miter ({', '.join(inputs)}, output wire differ);", *lines, "endmodule\n"]
    )


def proved_equivalent(subject: Subject, name: str, good: str, faulty: str) -> bool:
    """Whether no input, with resets at any time, tells the two apart. `name` is the core's."""
    texts = [
        (subject.wrapper + verilog)
        .replace(f"{name}__", f"{side}_{name}__")
        .replace(f"module {name} ", f"module {side}_{name} ")
        for side, verilog in (("good", good), ("faulty", faulty))
    ]
    steps = [
        "hierarchy -top miter",
        "proc",
        "flatten",
        "opt_clean",
        "memory -nordff",
        "setundef -zero -init",
        "opt_merge",
        "techmap",
        "dffunmap",
        "aigmap",
        "opt_clean",
        "abc -dff -script +strash;dprove;write_status,proof.txt;map",
    ]
    try:
        with _time_limit(_SECONDS):
            folder = run_yosys("".join([_miter(subject), *texts]).encode(), "; ".join(steps))
    except _TooSlowError:
        return False
    return "UNSAT" in (folder / "proof.txt").read_text()
