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
    figure,
    hertz,
    inline,
    label,
    logarithmic_x,
    mark_at_edge,
    render,
)
from beamdsp.pages.resolution import resolution_plots
from beamdsp.study.columns import COLUMNS, name_of, shown, with_figures
from beamdsp.study.errors import CAUSES
from beamdsp.study.keys import are_widths
from beamdsp.study.point import Point, decibels
from beamdsp.study.remarks import remarks
from beamdsp.study.values import number_in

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
_OF_RESOLUTION = (
    "resolution",
    "loss",
    *(f"{cause}_{kind}" for kind in ("share", "rms") for cause in CAUSES),
)
_IN_TABLE = ("cost", *(k for k in COLUMNS if k not in ("cost", *_OF_A_FILTER, *_OF_RESOLUTION)))


def widths_page(
    design: Design,
    study: dict[str, Any],
    filter_at: Callable[[int], Filter | None],
    changes_filter: bool,
) -> str:
    points = study["points"]
    sound = [point for point in points if point["status"] == "ok"]
    plots, is_of_widths = [], are_widths(points[0]["settings"])
    # Points on different signals are no rivals.
    is_one_signal = not any(key.startswith("stimulus.") for key in points[0]["settings"])
    has_front = is_one_signal and any(point["pareto"] for point in sound)
    for draw in [draw_errors] * bool(sound) + [draw_front] * has_front:
        with figure() as (made, axes):
            draw(axes, study)
            plots.append(inline(made))
    if changes_filter and len(_distinct_responses(points)) >= min(len(sound), 2) > 0:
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
        resolution_plots=resolution_plots(design, study["curves"], _names_curves(design, points)),
        columns=_titles(_IN_TABLE, points),
        resolutions=_titles(_OF_RESOLUTION, points),
        faults=_titles(_OF_A_FILTER, points) if changes_filter else {},
        is_of_widths=is_of_widths,
        has_front=has_front,
        remarks=[*remarks(points, study["fields"], study.get("target"))],
        shown=shown,
        sweeps_structure=any(key.endswith(".structure") for key in points[0]["settings"]),
        source="an estimate, not synthesis" if source == "estimate" else f"synthesised by {source}",
    )


def _titles(keys: tuple[str, ...], points: list[Point]) -> dict[str, str]:
    return {key: COLUMNS[key][0] for key in with_figures(keys, points)}


def _names_curves(design: Design, points: list[Point]) -> str:
    """Give the keys whose values name the curves of resolution."""
    return ", ".join(
        key for key in points[0]["settings"] if key != f"stimulus.{design.stimulus.level_key}"
    )


def _name(point: Point, without: str = "") -> str:
    return label(name_of(point, without))


def _error_axis(axes: Any, study: dict[str, Any], keys: tuple[str, ...]) -> None:
    axes.set_ylabel(label("error" + f", {study['unit']}" * bool(study["unit"])))
    if any(point.get(key) for point in study["points"] for key in keys):
        axes.set_yscale("log", nonpositive="mask")
    axes.margins(y=0.1)


def draw_errors(axes: Any, study: dict[str, Any]) -> None:
    points = study["points"]
    values = {
        key: [*dict.fromkeys(p["settings"][key] for p in points)] for key in points[0]["settings"]
    }
    are_numbers = {key: None not in map(number_in, own) for key, own in values.items()}
    swept = max(values, key=lambda key: (are_numbers[key], len(values[key])))
    numeric, is_of_widths = are_numbers[swept], are_widths(values)
    curves: dict[str, list[Point]] = {}
    for point in points:
        curves.setdefault(_name(point, swept), []).append(point)
    names = [*curves]
    names = [
        names[k]
        for k in np.unique(np.linspace(0, len(names) - 1, _MOST_CURVES).round().astype(int))
    ]
    styles = {"error_bound": ("proved bound", "-", "o"), "max_error": ("largest", "--", "^")}
    styles |= {"rms_error": ("RMS", ":", "s"), "resolution": ("resolution", "-.", "D")}

    def place(point: Point) -> Any:
        value = point["settings"][swept]
        return float(number_in(value) or 0) if numeric else values[swept].index(value)

    for number, name in enumerate(names):
        curve = sorted(curves[name], key=place)
        for (key, (title, line, marker)), colour in zip(
            styles.items(), (BLUE, ORANGE, GREEN, "black"), strict=True
        ):
            errors = np.array([point.get(key) for point in curve], float)
            if (name and key in ("max_error", "resolution")) or np.isnan(errors).all():
                continue
            text = (name if key == "error_bound" else None) if name else title
            style = {
                "color": f"C{number}" if name else colour,
                "linestyle": line if numeric else "",
            }
            axes.plot([*map(place, curve)], errors, marker=marker, label=text, **style)
    sound = [point for point in points if point["status"] == "ok"]
    failed = [point for point in points if point["status"] != "ok"]
    mark_at_edge(axes, map(place, failed), "unstable or refused", "x")
    mark_at_edge(axes, (place(p) for p in sound if "message" in p), "no bound applies", "+")
    exact = (place(point) for point in sound if point["max_error"] == 0)
    if any(point[key] for point in sound for key in styles):
        mark_at_edge(axes, exact, "an error of 0, left out", "v", height=0.03)
    others = study["other_errors"][study["fields"][0]] if is_of_widths else {}
    for (cause, size), line in zip(others.items(), ("-.", "--"), strict=False):
        if size > 1e-3 * min((p["rms_error"] for p in points if p["rms_error"]), default=0):
            axes.axhline(size, color=GREY, linewidth=1, linestyle=line, label=f"RMS from {cause}")
    _error_axis(axes, study, tuple(styles))
    places = [*map(place, points)]
    if numeric and not is_of_widths and max(places) > 10 * min(places) > 0:
        logarithmic_x(axes)
    elif numeric:
        axes.xaxis.set_major_locator(
            MaxNLocator("auto", integer=all(x % 1 == 0 for x in places), steps=[1, 2, 4, 5, 10])
        )
    else:
        axes.set_xticks(range(len(values[swept])), [label(str(value)) for value in values[swept]])
        axes.margins(x=0.25)
    rest = ", ".join(key for key in values if key != swept)
    title = f"Error against {'bits' if is_of_widths else swept.partition('.')[2]}"
    axes.set(xlabel=label(swept), title=label(title) + ": bound solid, RMS dotted" * bool(rest))
    axes.legend(title=label(rest) or None, title_fontsize=8.5, ncols=1 + (len(names) > 3))


def draw_front(axes: Any, study: dict[str, Any]) -> None:
    sound = [point for point in study["points"] if "message" not in point]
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
    if any(point[key] for point in sound):
        exact = (point["cost"] for point in sound if point[key] == 0)
        mark_at_edge(axes, exact, "an error of 0, left out", "v", height=0.03)
    _error_axis(axes, study, (key,))
    axes.margins(0.1)
    what = "Proved bound" if key == "error_bound" else "Largest error"
    axes.set(xlabel=f"cost in LUTs ({sound[0]['cost_source']})", title=f"{what} against cost")
    axes.legend()


def _distinct_responses(points: list[Point]) -> list[int]:
    """Give one point for each response that the filter has, the coarsest first."""
    distinct = {}
    for index, point in enumerate(points):
        if "response_error_db" in point:
            own = point["settings"].items()
            meant = [x for key, x in own if not (are_widths([key]) or key.startswith("stimulus."))]
            distinct[point["response_error_db"], repr(meant)] = index
    return [distinct[key] for key in sorted(distinct, reverse=True)]


def draw_responses(
    magnitudes: Any,
    differences: Any,
    points: list[Point],
    filter_at: Callable[[int], Filter | None],
) -> None:
    chosen, ideals = _distinct_responses(points), []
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
        ideals.append((grid, decibels(ideal)))
    assert filter
    # A sweep of a filter's own numbers gives each point another ideal.
    for number, curve in enumerate(ideals[-1:] if are_widths(points[0]["settings"]) else ideals):
        magnitudes.semilogx(
            *curve, "--", color="black", linewidth=0.8, label=None if number else "ideal"
        )
    top = max(gains.max() for _, gains in ideals)
    magnitudes.set_ylim(max(min(gains.min() for _, gains in ideals) - 5, top - 100), top + 8)
    magnitudes.legend(title=", ".join(points[0]["settings"]), title_fontsize=8.5)
    for axes, title in (
        (magnitudes, f"Response of {filter.title}"),
        (differences, "Built less ideal"),
    ):
        axes.set(ylabel="dB", title=title)
        hertz(axes, known=filter.stages[0].source.rate is not None)
    differences.set_ylim(max(differences.get_ylim()[0], top - 220))
