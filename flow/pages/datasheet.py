"""A design's data sheet."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import EngFormatter

from beamdsp.design import Design, DesignLike, opened
from beamdsp.equations import shown
from beamdsp.files.atomic import write_files
from beamdsp.fpga import synthesis
from beamdsp.gateware.interface.slots import port_prefix, show_channels
from beamdsp.gateware.verilog.project import port_list
from beamdsp.host.process import Progress, quiet
from beamdsp.models.chain.advice import show_bound, show_offset
from beamdsp.models.chain.conversion import real_values
from beamdsp.models.chain.linear import Filter, filters
from beamdsp.models.errors import counted
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import show_frequency
from beamdsp.pages.drawing import BLUE, GREY, ORANGE, RED, figure, hertz, inline, label, render
from beamdsp.pages.graph import graph_of
from beamdsp.pages.resolution import resolution_plots
from beamdsp.study.curves import measured_curve
from beamdsp.study.point import decibels
from beamdsp.study.record import Record

_MOST_POINTS = 2000
# A longer running sum passes too thin a band to see on a linear axis.
_LONGEST_LINEAR_SUM = 16


def report(
    design: DesignLike,
    path: str | os.PathLike[str],
    *,
    synth: str | None = None,
    progress: Progress = quiet,
) -> None:
    """Write a design's data sheet: its graph, responses, resolution, error budget, ports and size.

    Args:
        design: A `Design`, or anything that `load` takes.
        path: The HTML file to write. It needs no other file.
        synth: An FPGA family. With it, the size comes from Yosys and not from the estimate.
        progress: Called with what is being done, the steps done, and the steps in all.

    Returns:
        Nothing.

    Examples:
        >>> beamdsp.report("tune_notch", "tune_notch.html")
    """
    design = opened(design, for_core=True)
    resources: Any = design.estimate
    source = "an estimate, not synthesis"
    if synth:
        resources = synthesis.synth(design, synth, seeds=1, progress=progress)
        source = f"{synth}, by {' and '.join(resources.tools)}"
        source += f"; {resources.fmax_mhz} MHz" * bool(resources.fmax_mhz)
    views = (
        _magnitude,
        _phase,
        _group_delay,
        _roots,
        partial(_in_time, step=False),
        partial(_in_time, step=True),
    )
    sections = [
        (f"Response of {filter.title}", [_plot(view, filter) for view in views])
        for filter in filters(design.chain.stages)
    ]
    record = Record.of(design, None, None, 0)
    actual, ideal = design.chain.model()(record.codes), record.trace(design.chain)
    beam = [
        _plot(_on_beam, design, f, actual[f], ideal.results[f], ideal.covered[f]) for f in actual
    ]
    curve = measured_curve("", design, design.chain.words, None, 0, progress)
    page = render(
        "datasheet.html",
        kind="data sheet",
        design=design,
        manifest=design.manifest,
        sections=[*sections, (f"Output on the {design.stimulus.signal} signal", beam)],
        resolution_plots=resolution_plots(design, [curve] if curve else []),
        graph=graph_of(design.chain),
        channels=show_channels,
        equation_cells=shown,
        words={"s_axis_tdata": (design.built.input_slots, design.hardware.interleave)}
        | {
            f"{port_prefix(name)}_tdata": (each.slots, each.timing.beats)
            for name, each in design.built.outlets.items()
        },
        budget=_budget(design),
        ports=port_list(design.built),
        resources=resources,
        source=source,
        frequency=show_frequency,
        show_bound=show_bound,
        show_offset=show_offset,
    )
    write_files({Path(path): page})


def _budget(design: Design) -> list[tuple[str, str, str, float, float]]:
    rows = [
        (field, stage["name"], cause, size)
        for field in design.chain.words
        for stage in design.manifest["stages"]
        for cause, size in stage["error_budget_lsb"][field].items()
    ]
    return [(*row, row[-1] / max(other[-1] for other in rows)) for row in rows if row[-1] > 1e-9]


def _plot(draw: Callable[..., None], *arguments: Any) -> Markup:
    with figure(height=3.1) as (made, axes):
        draw(axes, *arguments)
        axes.legend()
        return inline(made)


def _both(axes: Any, x: Array, ideal: Array, built: Array) -> None:
    axes.plot(x, ideal, color=ORANGE, linewidth=3, label="ideal")
    axes.plot(x, built, color=BLUE, linewidth=1.1, label="as built")


def _against_frequency(axes: Any, filter: Filter, quantity: Callable[[bool], Array]) -> None:
    grid = filter.frequencies
    _both(axes, grid, quantity(False), quantity(True))
    sharp = (filter.radius or 0) > 0.97 or grid[-1] > 1e4 * grid[0]
    sharp = sharp or any(factor.length > _LONGEST_LINEAR_SUM for factor in filter.factors)
    axes.set_xscale("log" if sharp else "linear")
    hertz(axes, known=filter.stages[0].source.rate is not None)


def _magnitude(axes: Any, filter: Filter) -> None:
    _against_frequency(
        axes, filter, lambda built: decibels(filter.response(filter.frequencies, built=built))
    )
    top = decibels(filter.response(filter.frequencies, built=False)).max()
    axes.set(title="Magnitude", ylabel="dB", ylim=(max(axes.get_ylim()[0], top - 120), top + 5))


def _where_defined(filter: Filter, values: Array) -> Array:
    """Without the frequencies at which a zero leaves no phase."""
    gain = np.abs(filter.response(filter.frequencies, built=False))
    return np.where(gain > 1e-5 * gain.max(), values, np.nan)


def _phase(axes: Any, filter: Filter) -> None:
    def degrees(built: bool) -> Array:
        return _where_defined(
            filter, np.angle(filter.response(filter.frequencies, built=built), deg=True)
        )

    _against_frequency(axes, filter, degrees)
    axes.set(title="Phase", ylabel="degrees", yticks=range(-180, 181, 90))


def _group_delay(axes: Any, filter: Filter) -> None:
    grid, rate = filter.frequencies, float(filter.stages[0].source.rate or 1)

    def samples(built: bool) -> Array:
        step = grid[0] * 1e-3
        below, above = (filter.response(grid + shift, built=built) for shift in (0, step))
        return _where_defined(filter, np.angle(below * above.conj()) / (2 * np.pi * step) * rate)

    _against_frequency(axes, filter, samples)
    low, high = np.nanpercentile(samples(False), [1, 99])
    margin = max((high - low) / 5, 0.5)
    axes.set(title="Group delay", ylabel="input samples", ylim=(low - margin, high + margin))


def _roots(axes: Any, filter: Filter) -> None:
    circle = np.exp(2j * np.pi * np.linspace(-1, 1, 400) ** 3 / 2)
    axes.plot(circle.real, circle.imag, color=GREY, linewidth=0.7)
    for built, colour, size in ((False, ORANGE, 9), (True, BLUE, 5)):
        for poles in (False, True):
            roots = filter.roots(poles=poles, built=built)
            name = ("built " if built else "ideal ") + ("poles" if poles else "zeros")
            style = {"color": colour, "markersize": size, "fillstyle": "none", "label": name}
            if len(roots) or not poles:
                axes.plot(roots.real, roots.imag, "x" if poles else "o", **style)
    # The roots of a narrow filter crowd together, so the view then closes in on them.
    roots = np.concatenate([filter.roots(poles=poles, built=False) for poles in (False, True)])
    centre, extent = 0.0, 1.25
    if len(roots) and 1e-9 < (reach := np.abs(roots - roots.real.mean()).max()) < 0.2:
        centre, extent = roots.real.mean(), 1.4 * reach
    limits = {"xlim": (centre - 1.4 * extent, centre + 2.3 * extent), "ylim": (-extent, extent)}
    axes.set(title="Poles and zeros", aspect="equal", **limits)
    axes.set_xlabel(_roots_left_out(filter, **limits), color=RED)


def _roots_left_out(filter: Filter, xlim: tuple[float, float], ylim: tuple[float, float]) -> str:
    """Say how many of the ideal's roots lie outside the view, or are too many to find."""
    notes = []
    for poles, noun in ((False, "zero"), (True, "pole")):
        roots = filter.roots(poles=poles, built=False)
        inside = (xlim[0] <= roots.real) & (roots.real <= xlim[1]) & (abs(roots.imag) <= ylim[1])
        every = sum(
            max(len(np.trim_zeros(np.array(factor.ideal, float))) - 1, 0) * factor.stride
            + factor.length
            - 1
            for factor in filter.factors
            if factor.divides == poles
        )
        if every > len(roots):
            notes.append(f"{counted(every - len(roots), noun)} of long filters")
        if not inside.all():
            notes.append(f"{counted(int((~inside).sum()), noun)} outside the view")
    return f"Left out: {', '.join(notes)}" if notes else ""


def _in_time(axes: Any, filter: Filter, *, step: bool) -> None:
    source, word = filter.stages[0].source, filter.stages[-1].result.words[0]
    length, columns = max(filter.settling // (3 if filter.radius else 1), 12), []
    for given in source.words:
        columns.append(np.zeros(length, given.dtype))
        columns[-1][: length if step else 1] = (given.high or given.low) // 2
    ideal = [real_values(x, given.format) for x, given in zip(columns, source.words, strict=True)]
    for sized in filter.stages:
        ideal = sized.ideal(saturate=False)(ideal)
    built = real_values(filter.run(columns)[0], word.format) * filter.scale
    rows = np.arange(len(built))[:: -(-len(built) // _MOST_POINTS)]
    _both(axes, rows, ideal[0][rows], built[rows])
    axes.set(title=f"{'Step' if step else 'Impulse'} of half the range", xlabel="output sample")


def _on_beam(
    axes: Any, design: Design, field: str, codes: Array, ideal: Array, covered: Array
) -> None:
    if 0 < len(codes) < codes.shape[1]:  # such as the bunches of a turn
        built = real_values(codes[-1, :_MOST_POINTS], design.chain.words[field].format)
        _both(axes, np.arange(len(built)), ideal[len(codes) - 1, : len(built)], built)
        axes.set(
            title=f"{field}, last result", xlabel="channel", ylabel=label(design.unit_of(field))
        )
        return
    built = real_values(codes[:_MOST_POINTS, 0], design.chain.words[field].format)
    ideal, rate = ideal[: len(built), 0], design.chain.streams[field.rpartition(".")[0]].rate
    times = np.arange(len(ideal)) / float(rate or 1)
    _both(axes, times, ideal, built[: len(ideal)])
    if not covered[: len(times)].all():
        style = {"color": GREY, "alpha": 0.25, "linewidth": 0, "step": "mid"}
        style |= {"transform": axes.get_xaxis_transform(), "label": "no bound: a condition fails"}
        axes.fill_between(times, 0, 1.0 * ~covered[: len(times)], **style)
    axes.set(
        title=f"{field}, channel 0",
        xlabel="time" if rate else "result",
        ylabel=label(design.unit_of(field)),
    )
    if rate:
        axes.xaxis.set_major_formatter(EngFormatter("s"))
