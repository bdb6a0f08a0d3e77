from argparse import Namespace

from beamdsp.commands.console import printable, progress_bar
from beamdsp.commands.reading import read_input, reading_flags
from beamdsp.design import load
from beamdsp.designfile.shipped import list_designs
from beamdsp.models.errors import InputError
from beamdsp.sim.harness.simulators import SIMULATORS
from beamdsp.verification.regression import Run, cosim


def main(options: Namespace) -> int:
    designs = [load(design) for design in options.designs or list_designs()]
    if options.input and len({design.chain.input for design in designs}) > 1:
        raise InputError(
            "--input needs designs with the same [input]; name the design that it is for"
        )
    codes = read_input(options, designs[0])
    with progress_bar() as progress:
        regression = cosim(
            *designs,
            on=options.on or tuple(SIMULATORS),
            codes=codes,
            hdl=options.hdl,
            samples=options.samples,
            seed=options.seed,
            netlist=options.netlist,
            family=options.family,
            waves="." if options.waves else None,
            jobs=options.jobs,
            progress=progress,
            on_run=_show,
            input_flags=reading_flags(options),
        )
    if options.junit:
        regression.save_junit(options.junit)
    passed = sum(run.passed for run in regression.runs)
    summary = f"{passed} of {len(regression.runs)} runs match the model bit for bit"
    if short := sum(bool(run.unseen) for run in regression.runs):
        summary += f"; {short} could not see every part"
    print(summary)
    if any(run.checks and not run.passed for run in regression.runs):
        return 1
    return 0 if regression.passed else 3


def _show(run: Run) -> None:
    title = f"{run.design} on {run.engine}"
    failures = [check for check in run.checks if check.failure]
    if run.error:
        print(f"ERROR {title}:", *map(printable, run.error.splitlines()), sep="\n  ")
    elif failures:
        print(f"FAIL  {title}: {len(failures)} of {len(run.checks)} stimuli differ")
        for check in failures:
            print(f"  {check.stimulus}: {check.failure}")
        print(printable(f"  Repeat with: {run.repeat}"))
    else:
        words = sum(check.words for check in run.checks)
        print(
            f"PASS  {title}: {len(run.checks)} stimuli, {words} output words, {run.seconds:.1f} s"
        )
    for text in run.unseen:
        print(f"  warning: this run was too short to see {text}")
    if run.waves and run.waves.exists():
        stages = sorted(run.waves.parent.glob(f"{run.waves.stem}.*.vcd")) if failures else []
        print(f"  Waveforms: {', '.join(map(str, [run.waves, *stages]))}")
    print(end="", flush=True)
