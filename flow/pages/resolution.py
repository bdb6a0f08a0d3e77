"""The plots of resolution against level, on a study's page and on a data sheet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from beamdsp.design import Design
from beamdsp.pages.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    figure,
    inline,
    label,
    logarithmic_x,
    mark_at_edge,
)
from beamdsp.study.curves import Curve
from beamdsp.study.errors import CAUSES

_MOST_FIELDS, _MOST_CURVES = 8, 6


def resolution_plots(design: Design, curves: Sequence[Curve], named_by: str = "") -> list[Markup]:
    """Give a plot for each field. The curves' names are values of the keys `named_by`."""
    plots = []
    for field in [*dict.fromkeys(f for curve in curves for f in curve["fields"])][:_MOST_FIELDS]:
        with figure(height=4) as (made, axes):
            draw_resolution(axes, design, curves, field)
            made.legend(
                loc="outside lower center",
                ncols=3,
                title=label(named_by) or None,
                title_fontsize=8.5,
            )
            plots.append(inline(made))
    return plots


def draw_resolution(axes: Any, design: Design, curves: Sequence[Curve], field: str) -> None:
    own = [curve for curve in curves if field in curve["fields"]]
    own = own[:: -(-len(own) // _MOST_CURVES)]
    zeros, unbounded, shut = set[str](), set[float](), set[float]()

    def draw(curve: Curve, key: str, title: str, line: str, **style: Any) -> None:
        sizes = np.array(curve["fields"][field][key], float)
        if (sizes == 0).any():
            zeros.add(title)
        if (sizes > 0).any():
            axes.plot(
                curve["levels"], np.where(sizes > 0, sizes, np.nan), line, label=title, **style
            )

    for number, curve in enumerate(own):
        name, figures = f"{label(curve['name'])}: " * bool(curve["name"]), curve["fields"][field]
        colour = f"C{number}" if len(own) > 1 else None
        draw(curve, "resolution", f"{name}resolution", "o-", color=colour or "black", linewidth=2)
        draw(curve, "level_bound", f"{name}proved bound", "v--", color=colour or RED)
        for level, size, bound in zip(
            curve["levels"], figures["resolution"], figures["level_bound"], strict=True
        ):
            if size is None:
                shut.add(level)
            elif bound is None:
                unbounded.add(level)
    if len(own) == 1:
        for (cause, title), colour in zip(CAUSES.items(), (BLUE, GREEN, ORANGE), strict=True):
            draw(own[0], f"{cause}_rms", title, ".:", color=colour, zorder=3)
    elif all(
        _alike(curve["fields"][field]["noise_rms"], own[0]["fields"][field]["noise_rms"])
        for curve in own
    ):
        draw(own[0], "noise_rms", CAUSES["noise"], ":", color=GREY)
    logarithmic_x(axes)
    axes.set_yscale("log")
    axes.margins(y=0.12)
    mark_at_edge(axes, sorted(unbounded), "no bound applies", "+")
    mark_at_edge(axes, sorted(shut), "no result follows the beam", "x")
    unit = label(design.unit_of(field))
    left_out = f"\nLeft out where it is 0: {', '.join(sorted(zeros))}" * bool(zeros)
    axes.set(title=label(field), ylabel="error" + f", {unit}" * bool(unit))
    axes.set_xlabel(f"the beam's level, in parts of full scale{left_out}")


def _alike(a: Sequence[float | None], b: Sequence[float | None]) -> bool:
    return len(a) == len(b) and np.allclose(np.array(a, float), np.array(b, float), 0.01, 0, True)
