import json
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from beamdsp.analysis import Analysis, analyze, check_plot, save_plot
from beamdsp.commands.console import print_table, printable, warn
from beamdsp.commands.reading import reading_options
from beamdsp.design import load
from beamdsp.engines import run
from beamdsp.files.capture import Selection
from beamdsp.files.samples.any_format import rate_warnings, read_capture
from beamdsp.files.samples.plain import plain_values
from beamdsp.files.samples.reader import read_samples
from beamdsp.files.text import reading
from beamdsp.models.beam.spectrum import LEAST_SAMPLES
from beamdsp.models.chain.results import field_name
from beamdsp.models.errors import InputError, located, unknown
from beamdsp.models.fixed.integers import Array
from beamdsp.models.keys import parse_frequency, show_frequency

_MOST_CHANNELS = 16
_NOTABLE_DB = 3


Channels = dict[str, tuple[Array, float | None]]
"""The samples of each, and their rate if that is known."""


def main(options: Namespace) -> None:
    if options.output:
        check_plot(options.output)
    with located("--rate"):
        rate = float(parse_frequency(options.rate)) if options.rate else None
    if options.skip < 0:
        raise InputError(f"--skip is {options.skip}; it must be 0 or more")
    channels, summary = _through_design(options) if options.design else _as_it_is(options, rate)
    if not options.json:
        print(printable(summary))
    if len(channels) > _MOST_CHANNELS:
        raise InputError(
            f"there are {len(channels)} channels, and it shows {_MOST_CHANNELS} at most"
        )
    how = {key: getattr(options, key) for key in ("window", "pad", "lines")}
    with located(options.file):
        analyses = {
            name: analyze(x[options.skip :], rate or found_rate, **how)
            for name, (x, found_rate) in channels.items()
        }
    if options.design and not options.skip:
        for name, (x, _) in channels.items():
            warn(_start_up(name, x, analyses[name]))
    if options.output:
        save_plot(analyses, options.output)
    if options.json:
        figures = [_figures(*entry) for entry in analyses.items()]
        print(json.dumps({"read": summary, "channels": figures}, indent=2))
        return
    for name, analysis in analyses.items():
        _show(name, analysis)
    if options.output:
        print(printable(f"Wrote {options.output}"))


def _as_it_is(options: Namespace, rate: float | None) -> tuple[Channels, str]:
    """The channels, and a line on how they were read."""
    if options.values or options.full_scale:
        raise InputError("--values and --full-scale say how to feed a chain; add --design")
    if options.field:
        raise InputError("--field picks a result of a chain; add --design, or use --column")
    how = {key: getattr(options, key) for key in ("decimal", "radix", "dtype")}
    request = Selection(
        options.column,
        options.record,
        count=None if options.column else 1,
        most_channels=_MOST_CHANNELS,
        centred=not options.sign,
        **how,
    )
    with reading(Path(options.file)):
        capture = read_capture(Path(options.file), request)
        values, taken_as, warnings = plain_values(capture, options.clip, options.sign)
    warnings += capture.warnings + (rate_warnings(capture, rate, "--rate") if rate else [])
    warn(f"{options.file}: {warning}" for warning in warnings)
    found, channels = capture.interval and 1 / capture.interval, Channels()
    for number, (column, x) in enumerate(zip(capture.columns, values, strict=True)):
        channels[f"{column.name} ({number})" if column.name in channels else column.name] = x, found
    return channels, capture.describe(options.file, taken_as)


def _through_design(options: Namespace) -> tuple[Channels, str]:
    design = load(options.design)
    samples = read_samples(options.file, design, **reading_options(options))
    warn(samples.warnings)
    values, streams, channels = run(design, samples.codes).values, design.chain.streams, Channels()
    if options.field not in (None, *values):
        raise unknown("field", options.field, values)
    for stream, signal in streams.items():
        for channel, field in signal.columns:
            name = field_name(stream, field)
            title = f"{name}, channel {channel}," if signal.channels > 1 else name
            if options.field in (None, name):
                rate = float(signal.rate) if signal.rate else None
                channels[f"{title} after {design.name}"] = values[name][:, channel], rate
    enough = {name: each for name, each in channels.items() if len(each[0]) >= LEAST_SAMPLES}
    if enough and len(enough) < len(channels):
        warn([f"the record is too short for {name}" for name in channels if name not in enough])
    return enough or channels, samples.summary


def _start_up(name: str, values: Array, whole: Analysis) -> list[str]:
    """A chain starts from rest, and its settling counts as distortion."""
    skip = len(values) // 4
    if skip < LEAST_SAMPLES or whole.sinad_db is None:
        return []
    later = analyze(values[skip:], lines=1).sinad_db
    if later is None or later < whole.sinad_db + _NOTABLE_DB:
        return []
    return [f"the start-up of {name} spoils its SINAD; --skip {skip} gives {later:.1f} dB"]


def _figures(name: str, analysis: Analysis) -> dict[str, Any]:
    figures = {
        key: x for key, x in asdict(analysis).items() if key not in ("frequencies", "amplitudes")
    }
    for line in figures["lines"]:
        line["cycles_per_sample"] = line["frequency"] / (analysis.rate or 1)
    return {"name": name} | figures


def _show(name: str, analysis: Analysis) -> None:
    rate = analysis.rate
    print(
        printable(
            f"{name}: {analysis.samples} samples{f' at {show_frequency(rate)}' if rate else ''}, "
        )
        + f"mean {analysis.mean:.6g}, RMS {analysis.rms:.6g}"
    )
    if not analysis.lines:
        print("  It is constant, so it has no lines.")
        return
    rows = [["line", "cycles/sample", "frequency" * bool(rate), "amplitude"]]
    for number, line in enumerate(analysis.lines, 1):
        hertz = show_frequency(line.frequency) if rate else ""
        rows.append(
            [str(number), f"{line.frequency / (rate or 1):.6f}", hertz, f"{line.amplitude:.6g}"]
        )
    print_table(rows, "  ")
    print(
        f"  SINAD {analysis.sinad_db:.2f} dB, SFDR {analysis.sfdr_db:.2f} dB, "
        f"ENOB {analysis.enob:.2f}"
    )
