"""The page of a width study."""

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator

from beamdsp.design import Design
from beamdsp.models.chain.linear import Filter
from beamdsp.pages.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    figure,
    hertz,
    inline,
    label,
    render,
)
from beamdsp.study.columns import COLUMNS, shown
from beamdsp.study.point import Point, decibels

_MOST_CURVES = 6
# One table with both would be wider than a window.
_OF_A_FILTER = (
    "response_error_db",
    "pole_radius",
    "notch_hz",
    "notch_depth_db",
    "dead_band",
    "limit_cycle",
)
_IN_TABLE = ("cost", *(key for key in COLUMNS if key not in ("cost", *_OF_A_FILTER)))


def widths_page(
    design: Design, study: dict[str, Any], filter_at: Callable[[int], Filter | None]
) -> str:
    points = study["points"]
    sound = [point for point in points if point["status"] == "ok"]
    plots = []
    for draw in (draw_errors, draw_front) if sound else ():
        with figure() as (made, axes):
            draw(axes, study)
            plots.append(inline(made))
    if any("response_error_db" in point for point in sound):
        with figure() as (magnitudes, first), figure() as (differences, second):
            draw_responses(first, second, points, filter_at)
            plots += [inline(magnitudes), inline(differences)]
    source = sound[0]["cost_source"] if sound else "estimate"
    return render(
        "widths.html",
        kind="word widths",
        design=design,
        study=study,
        plots=plots,
        columns={key: COLUMNS[key][0] for key in _IN_TABLE if any(key in p for p in sound)},
        faults={key: COLUMNS[key][0] for key in _OF_A_FILTER if any(key in p for p in sound)},
        shown=shown,
        sweeps_structure=any(key.endswith(".structure") for key in points[0]["settings"]),
        source="an estimate, not synthesis" if source == "estimate" else f"synthesised by {source}",
    )


def _name(point: Point, without: str = "") -> str:
    return label(
        ", ".join(str(value) for key, value in point["settings"].items() if key != without)
    )


def _error_axis(axes: Any, study: dict[str, Any], keys: tuple[str, ...]) -> None:
    axes.set_ylabel(label("error" + f", {study['unit']}" * bool(study["unit"])))
    if any(point.get(key) for point in study["points"] for key in keys):
        axes.set_yscale("log", nonpositive="mask")


def draw_errors(axes: Any, study: dict[str, Any]) -> None:
    points = study["points"]
    values = {
        key: [*dict.fromkeys(p["settings"][key] for p in points)] for key in points[0]["settings"]
    }
    swept = max(values, key=lambda key: (isinstance(values[key][0], int), len(values[key])))
    numeric = all(isinstance(value, int) for value in values[swept])
    curves: dict[str, list[Point]] = {}
    for point in points:
        curves.setdefault(_name(point, swept), []).append(point)
    names = [*curves]
    names = [
        names[k]
        for k in np.unique(np.linspace(0, len(names) - 1, _MOST_CURVES).round().astype(int))
    ]
    styles = {"error_bound": ("proved bound", "-", "o"), "max_error": ("largest", "--", "^")}
    styles["rms_error"] = ("RMS", ":", "s")

    def place(point: Point) -> Any:
        return (
            point["settings"][swept] if numeric else values[swept].index(point["settings"][swept])
        )

    for number, name in enumerate(names):
        curve = sorted(curves[name], key=place)
        for (key, (title, line, marker)), colour in zip(
            styles.items(), (BLUE, ORANGE, GREEN), strict=True
        ):
            if name and key == "max_error":
                continue
            errors = np.array([point[key] for point in curve], float)
            text = (name if key == "error_bound" else None) if name else title
            style = {
                "color": f"C{number}" if name else colour,
                "linestyle": line if numeric else "",
            }
            axes.plot([*map(place, curve)], errors, marker=marker, label=text, **style)
    if marked := [place(point) for point in points if point["status"] != "ok"]:
        edge = axes.get_xaxis_transform()
        axes.plot(
            marked,
            [0.97] * len(marked),
            "x",
            color=RED,
            transform=edge,
            label="unstable or refused",
        )
    for (cause, size), line in zip(
        study["other_errors"][study["fields"][0]].items(), ("-.", "--"), strict=False
    ):
        if size > 1e-3 * min((p["rms_error"] for p in points if p["rms_error"]), default=0):
            axes.axhline(size, color=GREY, linewidth=1, linestyle=line, label=f"RMS from {cause}")
    _error_axis(axes, study, tuple(styles))
    if numeric:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        axes.set_xticks(range(len(values[swept])), [label(str(value)) for value in values[swept]])
        axes.margins(x=0.25)
    others = ", ".join(key for key in values if key != swept)
    axes.set(xlabel=swept, title="Error against bits" + ": bound solid, RMS dotted" * bool(others))
    axes.legend(title=others or None, title_fontsize=8.5, ncols=1 + (len(names) > 3))


def draw_front(axes: Any, study: dict[str, Any]) -> None:
    sound = [point for point in study["points"] if point["status"] == "ok"]
    key = "error_bound" if all(point["error_bound"] is not None for point in sound) else "max_error"
    front = sorted((point for point in sound if point["pareto"]), key=lambda point: point["cost"])

    def places(points: list[Point]) -> Any:
        return np.array([(point["cost"], point[key]) for point in points], float).T

    axes.step(*places(front), where="post", color=GREY, linewidth=1, label="Pareto front")
    for number, structure in enumerate(dict.fromkeys(point["structure"] for point in sound)):
        own = [point for point in sound if point["structure"] == structure]
        axes.plot(*places(own), "o", color=f"C{number}", label=structure)
    for point in front[:: -(-len(front) // 8)]:
        if point[key]:
            offset = {"xytext": (4, 4), "textcoords": "offset points", "fontsize": 8}
            axes.annotate(_name(point), (point["cost"], point[key]), **offset)
    _error_axis(axes, study, (key,))
    axes.margins(0.1)
    what = "Proved bound" if key == "error_bound" else "Largest error"
    axes.set(xlabel=f"cost in LUTs ({sound[0]['cost_source']})", title=f"{what} against cost")
    axes.legend()


def draw_responses(
    magnitudes: Any,
    differences: Any,
    points: list[Point],
    filter_at: Callable[[int], Filter | None],
) -> None:
    distinct = {p["response_error_db"]: k for k, p in enumerate(points) if "response_error_db" in p}
    chosen = [distinct[error] for error in sorted(distinct, reverse=True)]
    # The coarsest points differ visibly, so most curves go to them.
    chosen = sorted(chosen[: _MOST_CURVES - 1] + chosen[_MOST_CURVES - 1 :][-1:])
    colours = matplotlib.colormaps["viridis"](np.linspace(0.85, 0, len(chosen)))
    for index, colour in zip(chosen, colours, strict=True):
        filter = filter_at(index)
        assert filter
        grid = filter.frequencies
        ideal, built = (filter.response(grid, built=built) for built in (False, True))
        magnitudes.semilogx(grid, decibels(built), color=colour, label=_name(points[index]))
        differences.semilogx(grid, decibels(built - ideal), color=colour)
    assert filter
    magnitudes.semilogx(grid, decibels(ideal), "--", color="black", linewidth=1, label="ideal")
    top = decibels(ideal).max()
    magnitudes.set_ylim(max(decibels(ideal).min() - 5, top - 100), top + 8)
    magnitudes.legend(title=", ".join(points[0]["settings"]), title_fontsize=8.5)
    for axes, title in (
        (magnitudes, f"Response of {filter.title}"),
        (differences, "Built less ideal"),
    ):
        axes.set(ylabel="dB", title=title)
        hertz(axes, known=filter.stages[0].source.rate is not None)
    differences.set_ylim(max(differences.get_ylim()[0], top - 220))
