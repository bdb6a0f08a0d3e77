import json
import sys
from argparse import Namespace
from typing import Any

from beamdsp.commands.console import print_table, printable, warn
from beamdsp.commands.summary import summary
from beamdsp.design import Design, opened
from beamdsp.equations import shown
from beamdsp.models.chain.advice import show_bound, show_offset
from beamdsp.models.errors import counted
from beamdsp.models.fixed.formats import Format
from beamdsp.models.keys import show_frequency


def main(options: Namespace) -> None:
    design = opened(options.design, for_core=True)
    warn(design.size_warnings)
    if options.json:
        print(json.dumps(design.manifest, indent=2))
    else:
        warnings = design.size_warnings + design.proof_warnings + design.clock_warnings
        print(*summary(design, warnings), sep="\n")
        # On a terminal the details would push the summary off the screen.
        if options.details or not sys.stdout.isatty():
            _show_details(design)
        else:
            print("--details shows each stage's structure, formats and headroom.")
    warn(design.proof_warnings + design.clock_warnings)


def show_promise(design: Design) -> None:
    chain = design.chain
    for field, bound in chain.error_bound_lsb.items():
        word = chain.words[field]
        real = f" = {float(word.bounds.error):.3g} {design.unit_of(field)}".rstrip()
        promise = f"no error bound, because {word.bounds.void}"
        if bound is not None:
            promise = f"error bound {show_bound(bound)}{real}"
            if word.bounds.period:
                promise += f", where one turn is {float(word.bounds.period):g}"
        elif (at_reset := chain.error_bound_as_set_lsb[field]) is not None:
            promise += f"; {show_bound(at_reset)}{real} with the values at reset"
        if offset := show_offset(chain.offset_lsb[field]):
            promise += f"; {offset}"
        print(printable(f"Output {field}: {word.format}, {promise}"))
    for condition in chain.conditions:
        print(f"The bound holds while {condition}.")


def show_latency(design: Design) -> None:
    print(f"Latency: {design.manifest['latency']} clocks")


def _show_details(design: Design) -> None:
    for stage, sized in zip(design.manifest["stages"], design.chain.stages, strict=True):
        print(f"\nStage {stage['name']}" + f" ({stage['kind']})" * (stage["name"] != stage["kind"]))
        merged = " and ".join(stage["merged_with"])
        structure = stage["structure"] + (f" with {merged}" if merged else "")
        rows = [("structure", f"{structure}, because {design.chain.reasons[stage['name']]}")]
        rows += [("note", note) for note in stage["notes"]]
        if "" not in design.chain.outputs or len(design.chain.routes) > 1:
            rate = sized.result.rate and show_frequency(sized.result.rate)
            rows[:0] = [
                ("from", " and ".join(stage["from"])),
                ("rate", rate or "that of a trigger"),
            ]
        if sized.result.channels != sized.source.channels:
            rows.append(("gives", counted(sized.result.channels, "channel")))
        for row in stage.get("equations", ()):
            rows += [("equation", row["equation"]), ("", "  " + "; ".join(shown(row)))]
        for step in () if "equations" in stage else sized.steps:
            role = step.block.name.removeprefix(f"{stage['name']}_")
            if role != "output":
                words = [w for f, w in step.result.fields.items() if step.block.acts_on(f)]
                text = ", ".join(dict.fromkeys(str(word.format) for word in words))
                if formats := step.block.coefficient_formats:
                    text += f"; coefficients {', '.join(map(str, formats))}"
                rows.append((role, text))
        rows += [("pole", _pole(pole)) for pole in stage["poles"]]
        for field, word in stage["output"].items():
            room, bound = word["headroom_bits"], word["error_bound_lsb"]
            title = "" if bound is None else "error bound "
            text = f"{Format.parse(word['format'])}, {title}{show_bound(bound)}"
            if bound is not None and sized.name not in design.chain.outputs.values():
                text += " of this inner format"
            room = room if word["width"] > 1 else None
            rows.append(
                (f"output {field}", text + ("" if room is None else f", headroom {room:z.2f} bits"))
            )
        print_table(rows, "  ")
    print()
    show_promise(design)
    show_latency(design)


def _pole(pole: dict[str, Any]) -> str:
    text = f"radius {pole['radius']:.8g}"
    if pole["lookahead"] > 1:
        return f"{text}, with a look-ahead of {pole['lookahead']}"
    return text + (f" at {show_frequency(pole['frequency'])}" if pole["frequency"] else "")
