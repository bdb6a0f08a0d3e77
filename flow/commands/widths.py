import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from beamdsp.commands.console import print_table, printable, progress_bar
from beamdsp.commands.reading import read_input
from beamdsp.design import load
from beamdsp.models.errors import InputError
from beamdsp.models.stages.own import OwnStage
from beamdsp.study.columns import COLUMNS, shown, with_figures
from beamdsp.study.keys import are_widths
from beamdsp.study.remarks import remarks
from beamdsp.study.values import parse_share, parse_span, parse_sweep
from beamdsp.study.widths import Widths, minimize, sweep

_ERRORS = ("error_bound", "level_bound", "max_error", "rms_error", "unseen_rms_error", "loss")
_SHARES = ("resolution", "noise_share", "adc_share", "arithmetic_share")
_SHOWN = (*_ERRORS, *_SHARES, "enob", "saturations", "notch_hz", "cost")
_MOST_ROWS = 40
# An error is measured against an ideal in doubles, which may add this factor.
_IN_DOUBLES = 1.001


def main(options: Namespace) -> int:
    targets: dict[str, Any] = {
        "max_error": options.max_error,
        "max_rms": options.max_rms,
        "max_loss": parse_share("--max-loss", options.max_loss),
        "levels": parse_span("--levels", options.levels),
        "positions": parse_span("--positions", options.positions),
    }
    if bool(options.sweep) == options.minimize:
        raise InputError(
            "give either --sweep STAGE.KEY=8:24:2, or --minimize with --max-error or --max-loss"
        )
    if options.scheduler if options.minimize else set(targets.values()) != {None}:
        raise InputError(
            "--max-error, --max-rms, --max-loss, --levels and --positions go with --minimize, "
            "and --scheduler with --sweep"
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
    points, is_of_widths = result.points, are_widths(result.points[0]["settings"])
    keys = with_figures(_SHOWN, points)
    if not any(point.get("saturations") for point in points):
        keys = [key for key in keys if key != "saturations"]
    if len({shown(point, "notch_hz") for point in points}) == 1:
        keys = [key for key in keys if key != "notch_hz"]
    if result.resumed:
        print(f"Resumed: {result.resumed} of {len(points)} points were done already.")
    if len(points) > _MOST_ROWS and is_of_widths:
        points = [point for point in points if point.get("pareto")][:_MOST_ROWS] or points[:1]
        print(f"The Pareto front of the {len(result.points)} points:")
    elif len(points) > _MOST_ROWS:
        points = points[:: -(-len(points) // _MOST_ROWS)]
        print(f"{len(points)} of the {len(result.points)} points:")
    rows = [[*points[0]["settings"], *(COLUMNS[key][0] for key in keys)]]
    for point in points:
        figures = [shown(point, key) for key in keys]
        if point["status"] != "ok":
            figures = [point["status"], *[""] * (len(keys) - 1)]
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
    if "resolution" in keys:
        print("Resolution is the RMS error from all causes; each share is a part of its square.")
    if "loss" in keys:
        print("Loss is how much worse it is than with inner widths too wide to matter.")
    for field, errors in result.other_errors.items():
        if errors and is_of_widths:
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
    if len(fields) > 1 and options.field and options.minimize:
        yield f"The fields other than {options.field} keep their bounds, and so save little."
    counting = [name for name in fields if options.field in (None, name)]
    yield from remarks(result.points, counting, result.target)


def _shortfall(result: Widths, options: Namespace) -> str:
    best = result.points[-1]
    if options.max_error and best["error_bound"] is None:
        return "The target cannot be met: this design has no proved bound. Try --max-rms."
    reached = [f"a bound of {shown(best, 'error_bound')}"] * bool(options.max_error)
    if options.max_rms:
        worst = max(best["rms_error"], best["unseen_rms_error"] or 0)
        reached.append(f"a measured RMS error of {worst:.3g}")
    reached += [f"a loss of {shown(best, 'loss')}"] * bool(options.max_loss)
    return (
        f"The target cannot be met. The best is {' and '.join(reached)}, which the output's format "
        "and the stated widths set; widen those."
    )
