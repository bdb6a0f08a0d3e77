import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from beamdsp.commands.console import print_table, printable, progress_bar
from beamdsp.commands.reading import read_input
from beamdsp.design import load
from beamdsp.models.errors import InputError
from beamdsp.models.stages.own import OwnStage
from beamdsp.study.columns import COLUMNS, shown
from beamdsp.study.grid import parse_sweep
from beamdsp.study.widths import Widths, minimize, sweep

_SHOWN = ("error_bound", "max_error", "rms_error", "enob", "saturations", "notch_hz", "cost")
_MOST_ROWS = 40
# An error is measured against an ideal in doubles, which may add this factor.
_IN_DOUBLES = 1.001


def main(options: Namespace) -> int:
    targets = {"max_error": options.max_error, "max_rms": options.max_rms}
    if bool(options.sweep) == options.minimize:
        raise InputError("give either --sweep STAGE.KEY=8:24:2, or --minimize with --max-error")
    if options.scheduler if options.minimize else set(targets.values()) != {None}:
        raise InputError(
            "--max-error and --max-rms go with --minimize, and --scheduler with --sweep"
        )
    settings, design = parse_sweep(options.sweep), load(options.design)
    common: dict[str, Any] = {
        key: getattr(options, key) for key in ("samples", "seed", "field", "synth")
    }
    common["codes"] = read_input(options, design)
    with progress_bar() as common["progress"]:
        if options.minimize:
            result = minimize(design, options.output, **targets, **common)
        else:
            result = sweep(design, settings, options.output, scheduler=options.scheduler, **common)
    _show(result)
    for remark in _remarks(result, options):
        print(printable(remark))
    lock = f", {design.name}.lock.toml" * (options.minimize and result.met)
    print(printable(f"Wrote to {options.output}: widths.html, widths.json, widths.csv{lock}"))
    if not result.met:
        print(printable(_shortfall(result, options)), file=sys.stderr)
    return int(not result.met)


def _show(result: Widths) -> None:
    points = result.points
    keys = [
        key for key in _SHOWN if any(point.get(key) for point in points) or key == "error_bound"
    ]
    if result.resumed:
        print(f"Resumed: {result.resumed} of {len(points)} points were done already.")
    if len(points) > _MOST_ROWS:
        points = [point for point in points if point.get("pareto")][:_MOST_ROWS] or points[:1]
        print(f"The Pareto front of the {len(result.points)} points:")
    rows = [[*points[0]["settings"], *(COLUMNS[key][0] for key in keys)]]
    for point in points:
        figures = [shown(point, key) for key in keys]
        figures[0] = (figures[0] or "none") if point["status"] == "ok" else point["status"]
        rows.append([*map(str, point["settings"].values()), *figures])
    print_table(rows)
    source = next((point["cost_source"] for point in points if "cost" in point), "estimate")
    unit = result.design.unit or "real units"
    print(
        printable(
            f"Errors are in {unit}: the bound is proved, the others measured. "
            f"Cost is in LUTs ({source})."
        )
    )
    for field, errors in result.other_errors.items():
        if errors:
            sizes = ", ".join(f"{size:.3g} from the {cause}" for cause, size in errors.items())
            print(f"RMS errors of {field} that no width lowers: {sizes}.")


def _has_plugins(result: Widths) -> bool:
    return any(isinstance(sized.stage, OwnStage) for sized in result.design.chain.stages)


def _exceeds_its_bound(point: dict[str, Any]) -> bool:
    fields = [f for f in point.get("fields", {}).values() if f["error_bound"] is not None]
    return any((f["max_error"] or 0) > f["error_bound"] * _IN_DOUBLES for f in fields)


def _remarks(result: Widths, options: Namespace) -> Iterator[str]:
    """What the figures were taken from."""
    if beyond := sum(map(_exceeds_its_bound, result.points if _has_plugins(result) else ())):
        yield f"warning: {beyond} point(s) exceed their bound; check each plug-in's proof."
    if not options.input:
        yield f"The input was the design's {result.design.stimulus.signal} signal; -i takes a file."
    fields: dict[str, Any] = next((p["fields"] for p in result.points if "fields" in p), {})
    if len(fields) > 1 and not options.field:
        yield f"Each figure is the worst of {', '.join(fields)}; --field picks one."
    for name, field in fields.items():
        if field["below_min_level"] and options.field in (None, name):
            yield (
                f"{field['below_min_level']} results of {name} are outside the bound's conditions, "
                "such as min_level or assume, and left out."
            )


def _shortfall(result: Widths, options: Namespace) -> str:
    best = result.points[-1]
    if options.max_error and best["error_bound"] is None:
        return "The target cannot be met: this design has no proved bound. Try --max-rms."
    reached = [f"a bound of {shown(best, 'error_bound')}"] * bool(options.max_error)
    reached += [f"a measured RMS error of {shown(best, 'rms_error')}"] * bool(options.max_rms)
    return (
        f"The target cannot be met. The best is {' and '.join(reached)}, which the output's format "
        "and the stated widths set; widen those."
    )
