"""The summary with which `check` opens. It fits a screen, however large the design is."""

import textwrap
from collections.abc import Iterator, Sequence

from beamdsp.commands.console import printable, table_lines
from beamdsp.design import Design
from beamdsp.models.chain.advice import show_bound
from beamdsp.models.errors import counted
from beamdsp.models.keys import show_frequency

_WIDTH = 100
_INDENT = 12
_MOST_OUTPUTS, _MOST_CONDITION_LINES, _MOST_WARNING_LINES = 9, 6, 3


def summary(design: Design, warnings: Sequence[str]) -> Iterator[str]:
    """Give the summary's lines. There are 23 at most, of up to 100 characters."""
    sections = {
        "Input": [_input(design)],
        "Outputs": _outputs(design),
        "Valid while": _sentences(_conditions(design), _MOST_CONDITION_LINES),
        "Latency": [_latency(design)],
        "Cost": [_cost(design)],
        "Warnings": _sentences(warnings, _MOST_WARNING_LINES) or ["none"],
    }
    heading = printable(": ".join(filter(None, (design.name, design.description))))
    yield from textwrap.wrap(heading, _WIDTH, max_lines=2, placeholder=" ...")
    for title, lines in sections.items():
        for number, line in enumerate(lines):
            yield _cut(f"{'' if number else title:{_INDENT}} {line}")


def _input(design: Design) -> str:
    input, lanes = design.chain.input, design.manifest["input"][-1]["lane"] + 1
    return (
        f"{', '.join(input.fields)}: {input.format} at {show_frequency(design.sample_rate)}"
        + f", {input.channels} channels" * (input.channels > 1)
        + f", {lanes} lanes" * (lanes > 1)
        + f", in {design.hardware.interleave} beats" * (design.hardware.interleave > 1)
        + f", {input.coding}" * (input.coding != "twos_complement")
    )


def _cut(line: str, width: int = _WIDTH) -> str:
    line = printable(line)
    return line if len(line) <= width else f"{line[: width - 3]}..."


def _outputs(design: Design) -> list[str]:
    chain, rows = design.chain, []
    for field, word in chain.words.items():
        stream = chain.streams[field.rpartition(".")[0]]
        bound, at_reset = chain.error_bound_lsb[field], chain.error_bound_as_set_lsb[field]
        real = f"{float(word.bounds.error):.3g} {design.unit_of(field)}".rstrip()
        if bound is not None:
            is_flag = word.format.width == 1 and not bound
            promise = "a flag" if is_flag else f"error bound {show_bound(bound)} = {real}"
        elif at_reset is not None:
            promise = f"error bound {show_bound(at_reset)} = {real} until it is retuned"
        else:
            promise = f"no error bound: {word.bounds.void}"
        rate = show_frequency(stream.rate) if stream.rate else "triggered"
        count = f"{stream.channels} at " * (stream.channels > 1)
        rows.append([_cut(field, 24), word.format.name, count + rate, promise])
    lines = table_lines(rows)
    if len(lines) > _MOST_OUTPUTS:
        lines[_MOST_OUTPUTS - 1 :] = [f"and {len(lines) - _MOST_OUTPUTS + 1} more"]
    return lines


def _conditions(design: Design) -> list[str]:
    """Give the bound's conditions. One that several stages have is named once."""
    places: dict[str, list[str]] = {}
    for condition in design.chain.conditions:
        text, _, place = condition.partition(" at stage ")
        places.setdefault(text, []).append(place)
    return [f"{text} at stage {' and '.join(own)}" for text, own in places.items()]


def _sentences(texts: Sequence[str], most_lines: int) -> list[str]:
    """Give each text an equal share of the lines, and count those for which none is left."""
    shown = texts if len(texts) <= most_lines else texts[: most_lines - 1]
    lines = []
    for text in shown:
        lines += textwrap.wrap(
            printable(text),
            _WIDTH - _INDENT - 1,
            subsequent_indent="  ",
            max_lines=most_lines // min(len(texts), most_lines),
            placeholder=" ...",
        )
    return lines + [f"and {len(texts) - len(shown)} more"] * (len(shown) < len(texts))


def _latency(design: Design) -> str:
    clocks, clock = design.manifest["latency"], design.hardware.clock
    text = counted(clocks, "clock")
    if not clock:
        return text
    seconds = float(clocks / clock)
    scale, unit = (1e9, "ns") if seconds < 1e-6 else (1e6, "us") if seconds < 1e-3 else (1e3, "ms")
    return f"{text} = {seconds * scale:.4g} {unit} at {show_frequency(clock)}"


def _cost(design: Design) -> str:
    size = design.estimate
    return (
        f"about {size.cost:.0f}: {size.lut} LUT, {size.ff} FF, {size.dsp} DSP, {size.bram} RAM "
        "(an estimate; synth counts them)"
    )
