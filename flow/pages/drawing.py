"""What the pages share: figures in one style, and templates that keep users' text as text."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import jinja2
import matplotlib
from cycler import cycler
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, StrMethodFormatter

from beamdsp import __version__
from beamdsp.models.errors import one_line

BLUE, ORANGE, GREEN, GREY, RED = "#0072b2", "#e69f00", "#009e73", "#555555", "#d55e00"
_STYLE: Any = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9"]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9.5,
    "grid.color": "#e6e6e6",
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "svg.hashsalt": "beamdsp",
}


@contextmanager
def figure(
    columns: int = 1, rows: int = 1, width: float = 5.4, height: float = 3.6
) -> Iterator[tuple[Figure, Any]]:
    """A figure and its axes. Save it inside the block, where the style holds."""
    with matplotlib.rc_context(_STYLE):
        made = Figure((width * columns, height * rows), layout="constrained")
        yield made, made.subplots(rows, columns)


def label(text: str) -> str:
    """Users' text, which Matplotlib must not read as mathematics."""
    return one_line(text[:60]).replace("$", r"\$")


def hertz(axes: Any, *, known: bool = True) -> None:
    axes.set_xlabel("frequency" if known else "cycles a sample")
    if axes.get_xscale() == "linear":
        axes.locator_params("x", nbins=6)
    if known:
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))


def logarithmic_x(axes: Any) -> None:
    """Label the axis with plain numbers, which do not run into each other."""
    axes.set_xscale("log", nonpositive="mask")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def mark_at_edge(
    axes: Any, places: Iterable[float], why: str, marker: str, height: float = 0.97
) -> None:
    """Mark the places on the x axis at which a curve has no value to show."""
    if own := [*places]:
        style = {"color": RED, "transform": axes.get_xaxis_transform(), "markersize": 6}
        axes.plot(own, [height] * len(own), marker, label=why, **style)


def encoded(made: Figure, kind: str) -> bytes:
    quiet = {"png": {"Software": None}, "svg": dict.fromkeys(("Date", "Creator", "Format", "Type"))}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a glyph may be missing
        made.savefig(file := io.BytesIO(), format=kind, dpi=110, metadata=quiet.get(kind))
    return file.getvalue()


def inline(made: Figure) -> Markup:
    text = encoded(made, "svg").decode()
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", text[text.index("<svg") :]))


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(version=__version__, **values)
