"""This script builds every kind of stage with every feature, and writes the manual's table."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

import beamdsp
from beamdsp.models.stages import KINDS

EXAMPLES = [
    ("fir", "taps = [0.21, 0.58, 0.21]"),
    ("iir", "b = [0.2, 0.1], a = [1, -0.7]"),
    ("leaky_average", "length = 10"),
    ("notch", "frequency = 50, radius = 0.9"),
    ("moving_average", "length = 10"),
    ("decimate", "factor = 3"),
    ("cic", "factor = 5, order = 2"),
    ("upsample", "factor = 3"),
    ("matched_filter", "template = [0.3, 1, 0.3]"),
    ("mean", "window = { length = 5, period = 3 }"),
    ("mean", 'window = { length = 3, period = "7/2" }'),
    ("mean", 'window = { length = 4, offset = 2, period = 8, count = 3, trigger = "external" }'),
    ("peak", 'window = { length = 8, trigger = "external" }'),
    ("energy", "window = { length = 8, threshold = 0.1 }"),
    ("sqrt", "gain = 2"),
    ("iq_mixer", "period = 7, harmonic = 2"),
    ("polar", "phase_bits = 12"),
    ("calibrate", "gain = 0.83, offset = 0.01"),
    ("position", 'method = "four_button", scale = 8.5'),
    ("matrix", "weights = [[1, -1, 0, 0], [0.3, 0.3, 0.3, 0.3]]"),
    ("divide", "min_level = 0.1"),
    ("threshold", "above = 0.5"),
    ("formula", 'equations = "y = sin(input) / (2 + mean(input))"'),
    ("delay", "samples = 5"),
    ("unwrap", "turns = 8"),
    ("split", "count = 4"),
    ("round", 'output = "Q1.3"'),
]
TAKE_VECTORS = ("polar",)
"""These kinds need the fields i and q."""
HEADER = ["Kind", "Example", "4 lanes", "Interleave", "Join", "Marker", "Turns", "Registers"]
MARKED = {"kind": "peak", "window": {"length": 4, "trigger": "external"}, "name": "marked"}


def built(*stages: dict[str, Any], channels: int = 4, **hardware: int) -> beamdsp.Design:
    is_vector = any(stage["kind"] in TAKE_VECTORS for stage in stages)
    input = {"format": "Q1.7", "channels": channels, "fields": ["i", "q"] if is_vector else ["x"]}
    plain = [stage | {"structure": "literal"} for stage in stages]
    keys = {"name": "example", "sample_rate": 1000, "input": input, "hardware": hardware}
    design = beamdsp.load(keys | {"stage": plain})
    assert design.verilog
    return design


def row(kind: str, example: str, reasons: list[str]) -> list[str]:
    """Give the cells of one stage. The reason for each refusal is added to `reasons`."""
    stage = {"kind": kind} | tomllib.loads(f"keys = {{ {example} }}")["keys"]

    def works(*stages: dict[str, Any], **keys: int) -> str:
        try:
            built(*stages, **keys)
        except beamdsp.InputError as error:
            reason = re.sub(r"stage '\w+': |(?<=stage )'\w+' ", "", str(error)).partition(";")[0]
            reason = reason.replace("of stage are", "of this stage are")
            reasons.extend({reason} - {*reasons})
            return f"no ({reasons.index(reason) + 1})"
        return "yes"

    late = {"kind": "decimate", "name": "late", "factor": 1, "offset": 1}
    behind = {"equations": stage["equations"].replace("input", "late")} if kind == "formula" else {}
    slow = built(late | {"factor": 400}, stage | behind, channels=4 if kind == "matrix" else 8)
    takes_turns = "words take turns on one unit" in slow.verilog
    return [
        f"`{kind}`",
        f"`{example}`",
        works(stage, lanes=4),
        works(stage, interleave=4),
        works(late, stage | {"from": ["input", "late"]}, channels=2),
        works(stage, MARKED),
        "yes" if takes_turns else "no",
        ", ".join(f"`{key}`" for key in KINDS[kind].settings) or "none",
    ]


def table() -> str:
    if missing := KINDS.keys() - dict(EXAMPLES).keys():
        raise SystemExit(f"add {min(missing)!r} to EXAMPLES")
    reasons: list[str] = []
    rows = [HEADER, ["---"] * len(HEADER), *(row(*each, reasons) for each in EXAMPLES)]
    notes = [f"{number}. {text.capitalize()}." for number, text in enumerate(reasons, 1)]
    return "\n".join([*(f"| {' | '.join(cells)} |" for cells in rows), "", *notes, ""])


def with_table(page: str) -> str:
    return re.sub(r"(?s)(?<=<!-- features -->\n).*?(?=<!-- end -->)", lambda _: table(), page)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_table(path.read_text()))
