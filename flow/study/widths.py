"""The two kinds of study, and the files that they write."""

import csv
import io
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from beamdsp.design import Design, DesignLike, load
from beamdsp.files.atomic import write_files
from beamdsp.fpga.synthesis import FAMILIES, synth
from beamdsp.gateware.datapath.device import Resources
from beamdsp.host.process import Progress, in_threads, quiet
from beamdsp.models.chain.chain import Chain
from beamdsp.models.errors import InputError, unknown
from beamdsp.pages.widths import widths_page
from beamdsp.study.columns import COLUMNS
from beamdsp.study.grid import grid, point_table
from beamdsp.study.minimize import Search
from beamdsp.study.point import Point, Study, costed
from beamdsp.study.record import Record
from beamdsp.study.workers import JOURNAL, evaluate_all

Folder = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Widths:
    """The result of a study. `points` and `other_errors` are as in `widths.json`."""

    points: list[Point]
    other_errors: dict[str, dict[str, float]]
    design: Design
    """After `minimize`, the design that was found."""
    met: bool = True
    resumed: int = 0


def _study(
    design: Design,
    codes: ArrayLike | None,
    samples: int | None,
    seed: int,
    field: str | None,
    family: str | None,
) -> Study:
    fields = tuple(design.chain.words)
    if field not in (None, *fields):
        raise unknown("field", field, fields)
    if family not in (None, *FAMILIES):
        raise unknown("family", family, FAMILIES)
    return Study(design, Record.of(design, codes, samples, seed), (field,) if field else fields)


def sweep(
    design: DesignLike,
    settings: Mapping[str, Iterable[Any]],
    folder: Folder = None,
    *,
    codes: ArrayLike | None = None,
    samples: int | None = None,
    seed: int = 0,
    field: str | None = None,
    synth: str | None = None,
    scheduler: str | None = None,
    progress: Progress = quiet,
) -> Widths:
    """Measure the error and the cost of every combination of some settings.

    Args:
        design: A `Design`, or anything that `load` takes.
        settings: The values to try, under keys of the form `"STAGE.KEY"`.
        folder: Where to write the page, the JSON and the CSV, and to resume from.
        codes: The record that errors are measured on. By default, the design's stimulus.
        samples: The length of that stimulus.
        seed: Of its noise.
        field: The one output field to judge by, if there are several.
        synth: An FPGA family. With it, costs come from Yosys and not from the estimate.
        scheduler: The address of a Dask scheduler. By default it runs on this machine's cores.
        progress: Called with what is being done, the steps done, and the steps in all.

    Returns:
        `points`, with a dict for each combination, and `other_errors`, both as in `widths.json`.

    Examples:
        >>> study = beamdsp.sweep("orbit_filter", {"notch.coefficient_bits": [16, 24]})
        >>> narrow, wide = study.points
        >>> narrow["max_error"] > 100 * wide["max_error"]
        True
    """
    design = load(design)
    combinations = grid(design, settings)
    study = _study(design, codes, samples, seed, field, synth)
    study = replace(study, swept=tuple(key.partition(".")[0] for key in settings))
    place = None if folder is None else Path(folder)
    points, resumed = evaluate_all(study, combinations, place, scheduler, progress)

    def design_at(index: int) -> Design:
        return load(point_table(design, points[index]["settings"]))

    result = _finished(study, points, design_at, synth, progress)
    if place:
        write_files(_files(study, result, design_at, place))
        (place / JOURNAL).unlink(missing_ok=True)
    return replace(result, resumed=resumed)


def minimize(
    design: DesignLike,
    folder: Folder = None,
    *,
    max_error: float | None = None,
    max_rms: float | None = None,
    codes: ArrayLike | None = None,
    samples: int | None = None,
    seed: int = 0,
    field: str | None = None,
    synth: str | None = None,
    progress: Progress = quiet,
) -> Widths:
    """Find the cheapest structures and inner widths that meet an error.

    Args:
        design: A `Design`, or anything that `load` takes.
        folder: Where to write the page, the JSON, the CSV and the lock file of the result.
        max_error: The largest proved error, in the output's unit.
        max_rms: The largest measured RMS error. Give this, `max_error`, or both.
        codes: The record that errors are measured on. By default, the design's stimulus.
        samples: The length of that stimulus.
        seed: Of its noise.
        field: The one output field to judge by, if there are several.
        synth: An FPGA family. With it, costs come from Yosys and not from the estimate.
        progress: Called with what is being done, the steps done, and the steps in all.

    Returns:
        As `sweep` does, with the `design` that was found. If `met` is false, that is the most
        accurate design instead, and no lock file is written.

    Examples:
        >>> found = beamdsp.minimize("orbit_filter", max_error=1e-4)
        >>> given, cheapest = found.points
        >>> found.met, cheapest["cost"] < given["cost"]
        (True, True)
    """
    targets = [target for target in (max_error, max_rms) if target is not None]
    if not targets or not all(0 < target < math.inf for target in targets):
        raise InputError("give --max-error or --max-rms: a positive number in the output's unit")
    design = load(design)
    study = _study(design, codes, samples, seed, field, synth)
    chain, met = Search(study, max_error, max_rms, progress).run()
    designs = [design, replace(design, chain=replace(chain, reasons=_minimal(chain)))]
    names = ("as given", "cheapest" if met else "most accurate")
    points = [study.measure(d, {"widths": name}) for d, name in zip(designs, names, strict=True)]
    result = _finished(study, points, designs.__getitem__, synth, progress)
    result = replace(result, design=designs[1], met=met)
    if folder is not None:
        goal = {"max_error": max_error, "max_rms_measured": max_rms, "met": met}
        files = _files(study, result, designs.__getitem__, Path(folder), goal)
        if met:
            files[Path(folder, f"{design.name}.lock.toml")] = designs[1].lock
        write_files(files)
    return result


def _minimal(chain: Chain) -> dict[str, str]:
    return {
        sized.name: "it is the cheapest for the error that was asked for" for sized in chain.stages
    }


def _finished(
    study: Study,
    points: list[Point],
    design_at: Callable[[int], Design],
    family: str | None,
    progress: Progress,
) -> Widths:
    sound = [index for index, point in enumerate(points) if point["status"] == "ok"]
    if family:
        results = in_threads(lambda index: synth(design_at(index), family, seeds=0), sound)
        progress("synthesising", 0, len(sound))
        for done, (index, r) in enumerate(zip(sound, results, strict=True), 1):
            points[index] |= costed(Resources(r.lut, r.ff, r.dsp, r.bram), f"Yosys, {family}")
            progress("synthesising", done, len(sound))
    # In order of cost, a point is on the front if it is more accurate than all before it.
    errors = {k: points[k]["error_bound"] or points[k]["max_error"] or 0 for k in sound}
    least = math.inf
    for index in sorted(sound, key=lambda k: (points[k]["cost"], errors[k])):
        points[index]["pareto"], least = errors[index] < least, min(least, errors[index])
    found = study.record.other_errors(study.design)
    others = {field: found[field] for field in study.fields}
    return Widths(points, others, study.design)


def _files(
    study: Study,
    result: Widths,
    design_at: Callable[[int], Design],
    folder: Path,
    goal: dict[str, Any] | None = None,
) -> dict[Path, str]:
    design, record = study.design, study.record
    document = {
        "name": design.name,
        "unit": design.unit,
        "stimulus": design.stimulus.signal if record.beam else "file",
        "samples": len(record.codes),
        "fields": study.fields,
        **({"target": goal} if goal else {}),
        "other_errors": result.other_errors,
        "points": result.points,
    }
    return {
        folder / "widths.json": json.dumps(document, indent=2) + "\n",
        folder / "widths.csv": _csv(result.points),
        folder / "widths.html": widths_page(
            design, document, lambda k: study.filter(design_at(k).chain)
        ),
    }


def _csv(points: list[Point]) -> str:
    def cell(value: Any) -> Any:
        # A spreadsheet would run text that begins like a formula.
        return f"'{value}" if isinstance(value, str) and value[:1] in "=+-@\t\r" else value

    keys = [
        key
        for key in ("status", "structure", *COLUMNS, "cost_source", "message")
        if any(key in p for p in points)
    ]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow([*points[0]["settings"], *keys])
    writer.writerows(map(cell, [*p["settings"].values(), *map(p.get, keys)]) for p in points)
    return text.getvalue()
