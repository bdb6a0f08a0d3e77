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
from beamdsp.models.chain.linear import filters
from beamdsp.models.errors import InputError, unknown
from beamdsp.models.keys import LARGEST
from beamdsp.pages.widths import widths_page
from beamdsp.study.columns import COLUMNS, name_of
from beamdsp.study.curves import Curve, curve_of, measured_curve
from beamdsp.study.grid import grid, point_design, stages_of, stimulus_key
from beamdsp.study.measured import MeasuredSearch
from beamdsp.study.minimize import Search
from beamdsp.study.point import Point, Study, costed
from beamdsp.study.probes import Target
from beamdsp.study.record import Record
from beamdsp.study.workers import JOURNAL, evaluate_all

Folder = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Widths:
    """The result of a study. `points`, `other_errors` and `target` are as in `widths.json`."""

    points: list[Point]
    other_errors: dict[str, dict[str, float]]
    design: Design
    """After `minimize`, the design that was found."""
    met: bool = True
    resumed: int = 0
    target: dict[str, Any] | None = None
    """After `minimize`, what was asked for and how the result was checked."""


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
    record = Record.of(design, codes, samples, seed)
    return Study(design, record, (field,) if field else fields, samples, seed)


def _require_results(study: Study, points: list[Point]) -> None:
    """Refuse a study in which no point has a result that counts."""
    sound = [point for point in points if point["status"] == "ok"]
    if not sound or any("message" not in point for point in sound):
        return
    signal = study.design.stimulus
    advice = "Give another --input"
    if study.record.beam:
        advice = f"Change the {signal.signal} signal in [stimulus], such as its {signal.level_key}"
        advice += ", or give --input"
    if all(
        sound[0]["fields"][field]["results"] < 2 for field in study.fields
    ):  # the first is of zeros
        advice = "Give more samples"
    raise InputError(f"{sound[0]['message']}. {advice}")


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
    """Measure the error, the resolution and the cost of every combination of some settings.

    Args:
        design: A `Design`, or anything that `load` takes.
        settings: The values to try, under keys of the form `"STAGE.KEY"` or
            `"stimulus.KEY"`.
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
    study = replace(study, swept=tuple(s.name for key in settings for s in stages_of(design, key)))
    if codes is not None and any(stimulus_key(design, key) for key in settings):
        raise InputError("--input takes the place of [stimulus], so no key of that can be swept")
    place = None if folder is None else Path(folder)
    points, resumed = evaluate_all(study, combinations, place, scheduler, progress)
    try:
        _require_results(study, points)
    except InputError:
        if place:
            (place / JOURNAL).unlink(missing_ok=True)
        raise

    def design_at(index: int) -> Design:
        return point_design(design, points[index]["settings"])

    result = _finished(study, points, design_at, synth, progress)
    if place:
        write_files(_files(study, result, design_at, place, progress))
        (place / JOURNAL).unlink(missing_ok=True)
    return replace(result, resumed=resumed)


def minimize(
    design: DesignLike,
    folder: Folder = None,
    *,
    max_error: float | None = None,
    max_rms: float | None = None,
    max_loss: float | None = None,
    levels: tuple[float, float] | None = None,
    positions: tuple[float, float] | None = None,
    codes: ArrayLike | None = None,
    samples: int | None = None,
    seed: int = 0,
    field: str | None = None,
    synth: str | None = None,
    progress: Progress = quiet,
) -> Widths:
    """Find the cheapest structures and inner widths that meet an error, or keep a resolution.

    Args:
        design: A `Design`, or anything that `load` takes.
        folder: Where to write the page, the JSON, the CSV and the lock file of the result.
        max_error: The largest proved error, in the output's unit.
        max_rms: The largest measured RMS error.
        max_loss: The share by which the resolution may worsen, such as 0.05. Give one or more of
            these three. The last two are checked on signals that the search did not see.
        levels: The lowest and the highest level of the beam for those two, in parts of full scale.
        positions: Its lowest and its highest position, in the unit of the stimulus.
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
    target = Target(max_error, max_rms, max_loss, levels, positions)
    _require_sound(target, has_file=codes is not None)
    design = load(design)
    study = _study(design, codes, samples, seed, field, synth)
    given = study.measure(design, {"widths": "as given"})
    _require_results(study, [given])
    goal: dict[str, Any] = {"max_error": max_error, "max_rms_measured": max_rms}
    figures: tuple[Point, Point] = {}, {}
    if target.is_measured:
        found = MeasuredSearch(study, target, progress).find()
        chain, met, figures, target = found.chain, found.met, found.figures, found.target
        goal |= {"max_loss": max_loss, "levels": target.levels, "positions": target.positions}
        goal["check"] = found.check
    else:
        chain, met = Search(study, max_error, progress).run()
    designs = [design, replace(design, chain=replace(chain, reasons=_minimal(chain)))]
    own = study.measure(designs[1], {"widths": "cheapest" if met else "most accurate"})
    points = [given | figures[0], own | figures[1]]
    result = _finished(study, points, designs.__getitem__, synth, progress)
    result = replace(result, design=designs[1], met=met, target=goal | {"met": met})
    if folder is not None:
        files = _files(study, result, designs.__getitem__, Path(folder), progress)
        if met:
            files[Path(folder, f"{design.name}.lock.toml")] = designs[1].lock
        write_files(files)
    return result


def _require_sound(target: Target, *, has_file: bool) -> None:
    sizes = [x for x in (target.max_error, target.max_rms, target.max_loss) if x is not None]
    if not sizes or not all(0 < size < LARGEST for size in sizes):
        raise InputError(
            "give --max-error or --max-rms, a positive number in the output's unit, "
            "or --max-loss, a share above 0 such as 5%"
        )
    spans = [span for span in (target.levels, target.positions) if span is not None]
    if any(len(span) != 2 for span in spans):
        raise InputError("levels and positions are each a pair: the lowest and the highest")
    if spans and not target.is_measured:
        raise InputError("--levels and --positions go with --max-loss or --max-rms")
    if has_file and (spans or target.max_loss):
        raise InputError(
            "--max-loss, --levels and --positions need the design's [stimulus], whose level and "
            "noise are known; with --input, give --max-rms"
        )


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
    errors |= {k: math.inf for k in sound if "message" in points[k]}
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
    progress: Progress,
) -> dict[Path, str]:
    design, record = study.design, study.record
    document = {
        "name": design.name,
        "unit": design.unit,
        "stimulus": design.stimulus.signal if record.beam else "file",
        "samples": len(record.codes),
        "fields": study.fields,
        **({"target": result.target} if result.target else {}),
        "other_errors": result.other_errors,
        "points": result.points,
        "curves": _curves(study, result.points, design_at, progress),
    }
    filtering = {sized.name for each in filters(design.chain.stages) for sized in each.stages}
    changes_filter = bool(result.target or filtering & {*study.swept})
    return {
        folder / "widths.json": json.dumps(document, indent=2) + "\n",
        folder / "widths.csv": _csv(result.points),
        folder / "widths.html": widths_page(
            design, document, lambda k: study.filter(design_at(k).chain), changes_filter
        ),
    }


def _curves(
    study: Study, points: list[Point], design_at: Callable[[int], Design], progress: Progress
) -> list[Curve]:
    """Give resolution against level: of a sweep of the level, or else of the extreme points."""
    signal, sound = study.design.stimulus, [p for p in points if p["status"] == "ok"]
    key = f"stimulus.{signal.level_key}"
    if key not in points[0]["settings"]:
        ordered = sorted(sound, key=lambda point: point["cost"]) if study.record.beam else []
        ends = sorted({points.index(point) for point in ordered[:1] + ordered[-1:]})
        shared = study.fields, study.samples, study.seed, progress
        found = (measured_curve(name_of(points[k]), design_at(k), *shared) for k in ends)
        return [*filter(None, found)]
    curves = []
    for name in dict.fromkeys(name_of(point, key) for point in sound):
        own = [point for point in sound if name_of(point, key) == name]
        levels = [
            signal.model_copy(update={signal.level_key: p["settings"][key]}).beam_level or 0
            for p in own
        ]
        figures = [{field: point["fields"][field] for field in study.fields} for point in own]
        curves.append(curve_of(name, levels, figures))
    return curves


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
