"""The command line. Each command's module loads only when it runs, so that help is quick."""

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from beamdsp import __version__
from beamdsp.files.text import FileWarning
from beamdsp.models.errors import BeamdspError, one_line

_DESIGN = "a design file, or the name of a shipped design"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see {self.prog} --help\n")


def _add_input_flags(command: argparse.ArgumentParser, *, required: bool = False) -> None:
    flag = command.add_argument_group("reading samples").add_argument
    flag(
        "--input",
        "-i",
        metavar="FILE",
        required=required,
        help="a sample file, a row for each sample",
    )
    _add_reading_flags(flag)


def _add_reading_flags(flag: Callable[..., object]) -> None:
    flag(
        "--column",
        metavar="C",
        action="append",
        default=[],
        help="a column or dataset, or bits of one as in 'data[15:0]'; once for each",
    )
    flag(
        "--record",
        metavar="R",
        action="append",
        default=[],
        help="a trigger window or monitor of a file that holds several; 'all' joins them",
    )
    flag("--values", choices=["codes", "real"], help="default: codes if every value is whole")
    flag("--clip", action="store_true", help="clip values that are out of range")
    flag(
        "--full-scale",
        metavar="V",
        type=float,
        help="the value, such as volts, at the input's full scale",
    )
    flag(
        "--decimal",
        choices=["point", "comma"],
        help="the decimal mark, where the file leaves it open",
    )
    flag(
        "--radix",
        choices=["hex", "binary", "decimal"],
        help="of a text file that does not state it",
    )
    flag(
        "--sign",
        choices=["signed", "unsigned"],
        help="whether words are two's complement; default: as the file says, or as the input is",
    )
    flag("--dtype", metavar="TYPE", help="read raw binary of this type, such as int16 or '>i2'")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="beamdsp",
        description="From a design file to fixed-point Verilog with proved accuracy.",
        epilog="Exit status: 0 success, 1 a mismatch or a missed target, 2 bad input, "
        "3 a missing or failing tool.",
    )
    top.add_argument("--version", action="version", version=f"beamdsp {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", title="commands")

    def command(name: str, summary: str, *, design: bool = True) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if design:
            added.add_argument("design", metavar="DESIGN", help=_DESIGN)
        return added

    command("list", "list the shipped designs", design=False)

    flag = command("new", "start a commented design file", design=False).add_argument
    flag("name", metavar="NAME", help="the design's name; NAME.toml is written")
    flag("--from", dest="start_from", metavar="DESIGN", help="the design to start from")

    flag = command("check", "show the outputs, error bounds, latency and cost").add_argument
    flag(
        "--details",
        action="store_true",
        help="add each stage's formats, headroom and poles; a file or a pipe always gets them",
    )
    flag("--json", action="store_true", help="print the manifest")

    flag = command("generate", "write the code, the manifest and the lock file").add_argument
    flag("-o", "--output", metavar="DIR", required=True, help="the folder to write to")
    flag("--target", default="verilog", help="verilog (default), c, cortex-m or opencl")

    run = command("run", "process a file of samples")
    flag = run.add_argument
    flag("-o", "--output", metavar="OUT", required=True, help="a .csv, .npy, .npz or .h5 file")
    flag(
        "--on",
        metavar="ENGINE",
        default="model",
        help="model (default), ideal, icarus, verilator, c, cortex-m or opencl",
    )
    flag("--field", help="write only this field, or the fields of the output of this name")
    flag("--codes", action="store_true", help="write integer codes instead of real values")
    _add_input_flags(run, required=True)

    cosim = command("cosim", "compare the generated code with the model, bit for bit", design=False)
    flag = cosim.add_argument
    flag("designs", metavar="DESIGN", nargs="*", help=f"{_DESIGN}; default: all shipped ones")
    flag(
        "--on",
        metavar="ENGINE",
        action="append",
        help="icarus and verilator (default), c, cortex-m or opencl; once for each",
    )
    flag("--hdl", metavar="DIR", help="check the Verilog in DIR instead of fresh output")
    flag(
        "--samples",
        metavar="N",
        type=int,
        help="samples in each stimulus; default: to suit the design",
    )
    flag("--seed", metavar="S", type=int, default=0, help="for the stimuli, gaps and resets (0)")
    flag("--netlist", action="store_true", help="simulate the gates that Yosys makes of it")
    flag("--family", help="with --netlist: the cells of ecp5, xc7 or ice40, not plain gates")
    flag("--jobs", metavar="N", type=int, default=1, help="how many runs go side by side (1)")
    flag("--junit", metavar="F", help="write a JUnit XML report")
    flag("--waves", action="store_true", help="write NAME.ENGINE.vcd in the current folder")
    _add_input_flags(cosim)

    widths = command("widths", "compare word widths and resolutions, or find the cheapest core")
    flag = widths.add_argument
    flag("-o", "--output", metavar="DIR", required=True, help="the folder to write to")
    flag(
        "--sweep",
        metavar="STAGE.KEY=VALUES",
        nargs="+",
        action="extend",
        default=[],
        help="such as notch.state_bits=16:32:2, iir.form=df1,df2, input.bits=8:16 or "
        "stimulus.amplitude=0.01:0.64:x2; any numeric key will do, and several make a grid",
    )
    flag("--minimize", action="store_true", help="search all inner widths, and write a lock file")
    flag("--max-error", metavar="E", type=float, help="the proved bound to meet, in real units")
    flag("--max-rms", metavar="E", type=float, help="the measured RMS error to meet")
    flag("--max-loss", metavar="SHARE", help="how much the resolution may worsen, such as 5%%")
    flag(
        "--levels",
        metavar="LOW:HIGH",
        help="the beam's levels for --max-loss or --max-rms, in parts of full scale",
    )
    flag("--positions", metavar="LOW:HIGH", help="its positions, in the unit of [stimulus]")
    flag("--field", help="the output field whose error counts; default: the worst of all")
    flag("--synth", metavar="FAMILY", help="take the cost from Yosys: ecp5, xc7 or ice40")
    flag(
        "--samples",
        metavar="N",
        type=int,
        help="samples to measure on; default: to suit the design",
    )
    flag("--seed", metavar="S", type=int, default=0, help="for the beam signal (0)")
    flag("--scheduler", metavar="ADDRESS", help="run the sweep on this Dask cluster")
    _add_input_flags(widths)

    flag = command("report", "write a data sheet").add_argument
    flag("-o", "--output", metavar="FILE.html", required=True, help="the page to write")
    flag("--synth", metavar="FAMILY", help="take the resources from Yosys: ecp5, xc7 or ice40")

    analyze = command("analyze", "show a capture's spectrum, lines, SINAD and ENOB", design=False)
    flag = analyze.add_argument
    flag("file", metavar="FILE", help="a sample file")
    flag("--design", metavar="DESIGN", help="analyse what this design makes of the file")
    flag(
        "--rate", metavar="HZ", help="the sample rate; default: from the time column or the design"
    )
    flag("--field", help="with --design: the output field to analyse; default: all")
    flag("--skip", metavar="N", type=int, default=0, help="leave out the first N of each channel")
    flag("--window", default="hann", help="hann (default), hamming or rectangular")
    flag("--pad", metavar="N", type=int, default=1, help="pad with zeros to N times the length")
    flag("--lines", metavar="N", type=int, default=5, help="how many lines to list (5)")
    flag("-o", "--output", "--plot", metavar="PLOT", help="a .png, .svg, .pdf or .html file")
    flag("--json", action="store_true", help="print the figures as JSON")
    _add_reading_flags(analyze.add_argument_group("reading samples").add_argument)

    flag = command("synth", "count the FPGA resources, and find the highest clock").add_argument
    flag("--family", help="ecp5, xc7, xcu or ice40; default: the design's own, or else ecp5")
    flag("--seeds", metavar="N", type=int, default=3, help="place-and-route runs, for ecp5 (3)")
    flag("--json", action="store_true", help="print the figures as JSON")

    command("doctor", "try each outside tool, and show how to get a working one", design=False)
    return top


def _interrupt(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt


@contextmanager
def _showing_file_warnings() -> Iterator[None]:
    """Loading a design warns of doubts about its coefficient files. Each gets one plain line."""
    shown, show_other = set[str](), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not FileWarning:
            show_other(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {one_line(str(message))}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=FileWarning):
        warnings.showwarning = show
        yield


def main(arguments: Sequence[str] | None = None) -> int:
    top = parser()
    options = top.parse_args(arguments)
    if not options.command:
        top.print_help()
        return 0
    # Unwinding, rather than dying at once, stops simulators and removes partial files.
    handlers = {
        number: signal.signal(number, _interrupt) for number in (signal.SIGTERM, signal.SIGHUP)
    }
    try:
        command = import_module(f".commands.{options.command}", __package__)
        console = import_module(".commands.console", __package__)
        with console.slow_load_progress(), _showing_file_warnings():
            status = command.main(options) or 0
        sys.stdout.flush()
        return status
    except BeamdspError as error:
        message, status = str(error), error.exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        message, status = f"{error.filename or 'the system'}: {error.strerror or error}", 3
    except MemoryError:
        message, status = "there is not enough memory for this job; try fewer samples", 2
    except KeyboardInterrupt:
        message, status = "interrupted", 130
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    print(f"error: {message}", file=sys.stderr)
    return status
