"""Draws the manual's figures into a folder. Signals are the shipped designs' bit-true output."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import beamdsp
from beamdsp.host.process import quiet
from beamdsp.models.chain.conversion import digitize
from beamdsp.pages.drawing import BLUE, GREEN, GREY, ORANGE, encoded, figure
from beamdsp.pages.resolution import draw_resolution
from beamdsp.pages.widths import draw_errors, draw_front
from beamdsp.study.curves import measured_curve

FOLDER = Path(sys.argv[1])


def chain(name: str, count: int, *more: dict[str, Any], **tables: Any) -> beamdsp.Design:
    """The first `count` stages of a shipped design on one channel, and then `more`."""
    keys = beamdsp.load(name).table
    stages, input = [*keys["stage"][:count], *more], keys["input"] | {"channels": 1}
    return beamdsp.load(keys | {"stage": stages, "input": input, "hardware": {}} | tables)


def results(design: beamdsp.Design, values: Any) -> dict[str, Any]:
    output = beamdsp.run(design, digitize(np.asarray(values), design.chain.input))
    return {field: x[:, 0] for field, x in output.values.items()}


def beam(design: beamdsp.Design, length: int) -> Any:
    return design.stimulus.generate(design.chain.input, design.sample_rate, length)


def alps() -> None:
    def pulses(phases: Any) -> Any:
        return np.exp(-((np.arange(64) - 20 - phases[:, None]) ** 2) / 2).ravel()

    with figure(2) as (made, (steps, spread)):
        pulse, time = 15_000 * pulses(np.array([0.4])), (np.arange(512) / 8 - 20) * 25
        zeros = chain("sps_alps", 0, {"kind": "upsample", "factor": 8, "interpolation": "zeros"})
        steps.plot(time, results(zeros, pulse)["x"], ".", color=GREY, label="samples, and zeros")
        for count, title in ((1, "after the triangle"), (2, "after the clean-up filter")):
            steps.plot(time, results(chain("sps_alps", count), pulse)["x"], label=title)
        steps.set(
            xlim=(-80, 200),
            xlabel="ns",
            ylabel="ADC codes",
            title="A pulse of σ = 25 ns, 8 times upsampled",
        )
        steps.legend()
        phases = np.linspace(0, 1, 101)
        chains = {"largest sample": ("sps_alps", 0, 1), "L = 4": ("sps_alps_l4", 2, 4)}
        chains |= {"L = 8": ("sps_alps", 2, 8), "sinc, L = 8": ("sps_alps_sinc", 1, 8)}
        for title, (name, count, factor) in chains.items():
            peak = {"kind": "peak", "window": {"length": 64 * factor, "period": 64 * factor}}
            peaks = results(chain(name, count, peak), 15_000 * pulses(phases))["x"]
            errors = 100 * (peaks / peaks.mean() - 1)
            spread.plot(phases, errors, label=f"{title}: {np.ptp(errors):.1f} %")
        spread.set(
            xlabel="sampling phase, samples",
            ylabel="amplitude error, %",
            title="Error, and its spread",
        )
        spread.legend()
        (FOLDER / "alps.png").write_bytes(encoded(made, "png"))


def hllhc() -> None:
    def amplitudes(name: str, bunches: int, **keys: Any) -> Any:
        stimulus = {"signal": "hllhc", "amplitude": 0.8, "arrival": 35} | keys
        last = beamdsp.load(name).table["stage"][1] | {"output_bits": 20}
        design = chain(name, 1, last, stimulus=stimulus)
        time = np.arange(-32, 32) / 4
        norm = np.linalg.norm(time * np.exp((1 - time**2) / 2)) if name == "hllhc_energy" else 1
        return results(design, beam(design, 125 * bunches).samples)["x"] / (0.8 * norm) - 1

    with figure(2) as (made, (noise, phase)):
        bits, shifts = range(5, 14), np.linspace(-0.5, 0.5, 21)
        for colour, (name, title) in enumerate(
            {"hllhc_matched": "matched filter", "hllhc_energy": "energy"}.items()
        ):
            for synchronous, line in ((True, "--"), (False, "-")):
                errors = [amplitudes(name, 1000, enob=n, synchronous=synchronous) for n in bits]
                text = f"{title}, {'synchronous' if synchronous else 'free-running'}"
                noise.semilogy(
                    bits,
                    np.sqrt(np.mean(np.square(errors), axis=1)),
                    line,
                    color=f"C{colour}",
                    label=text,
                )
            means = [amplitudes(name, 50, arrival=35 + s, synchronous=True).mean() for s in shifts]
            phase.plot(shifts, 100 * np.array(means), label=title)
        noise.set(
            xlabel="effective bits of the ADC",
            ylabel="relative RMS error",
            title="Amplitude error against noise",
        )
        phase.set(
            xlabel="sampling phase, samples",
            ylabel="mean error, %",
            title="Against the sampling phase",
        )
        noise.legend()
        phase.legend()
        (FOLDER / "hllhc.png").write_bytes(encoded(made, "png"))


def leir() -> None:
    design = beamdsp.load("leir_orbit")
    record = beam(design, 69 * 1000)
    output = results(design, record.samples)
    with figure(2) as (made, panels):
        for axes, field, unit in zip(panels, output, ("of full scale", "π"), strict=True):
            axes.plot(record.truth[field][::69, 0], color="C1", linewidth=3, label="true")
            axes.plot(output[field], color="C0", label="leir_orbit")
            axes.set(
                xlabel="turn", ylabel=unit, title=f"{field.capitalize()} of the second harmonic"
            )
            axes.legend()
        (FOLDER / "leir.png").write_bytes(encoded(made, "png"))


def study(design: str, sweep: dict[str, Any], **options: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        beamdsp.sweep(design, sweep, folder, **options)
        return json.loads(Path(folder, "widths.json").read_text())


def leir_widths() -> None:
    with figure(2) as (made, panels):
        for axes, key, bits in zip(
            panels, ("coefficient_bits", "state_bits"), (range(8, 35), range(14, 39)), strict=True
        ):
            for name, field, title in (
                ("leir_orbit", "amplitude", "IQ demodulation"),
                ("leir_bandpass", "x", "band-pass"),
            ):
                points = study(name, {f"*.{key}": bits}, field=field, samples=7000)["points"]
                bounds = np.array([point["error_bound"] for point in points], float) * 2**16
                enough = next(n for k, n in enumerate(bits) if (bounds[k:] < 1).all())
                axes.semilogy(bits, bounds, "o-", label=f"{title}: {enough} bits")
            axes.axhline(1, color=GREY, linewidth=1)
            axes.set(
                xlabel=f"{key} of every stage",
                ylabel="proved error of the amplitude, LSB",
                title="What 1 LSB takes",
            )
            axes.legend()
        (FOLDER / "leir_widths.png").write_bytes(encoded(made, "png"))


def orbit_widths() -> None:
    points = study("orbit_filter", {"notch.coefficient_bits": range(8, 35, 2)})
    with figure(2) as (made, (errors, front)):
        draw_errors(errors, points)
        draw_front(front, points)
        (FOLDER / "widths.png").write_bytes(encoded(made, "png"))


def resolution() -> None:
    design, fields = beamdsp.load("sirius_bpm"), ("turn.x", "fast.x")
    curve = measured_curve("", design, fields, None, 0, quiet)
    with figure(2, height=4) as (made, panels):
        for axes, field in zip(panels, fields, strict=True):
            draw_resolution(axes, design, [curve], field)
        made.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
        (FOLDER / "resolution.png").write_bytes(encoded(made, "png"))


def buttons() -> None:
    design = beamdsp.load("sirius_bpm")
    signal = design.stimulus.model_copy(update={"swing": 0.002, "period": 200_000, "noise": 0.004})
    record = signal.generate(design.chain.input, design.sample_rate, 400_000)
    codes, rate = digitize(record.samples, design.chain.input), float(design.sample_rate)
    keys = design.table | {"stage": design.table["stage"][:3], "outputs": None}
    amplitudes = beamdsp.run(keys, codes[:4000]).values["amplitude"]
    with figure(2) as (made, (samples, turns)):
        for channel, name in enumerate("ABCD"):
            samples.plot(record.samples[:24, channel], ".-", linewidth=0.7, label=name)
            turns.plot(amplitudes[:, channel], "o-", label=name)
        samples.set(title="Input", xlabel="sample", ylabel="part of full scale")
        turns.set(title="Amplitude", xlabel="turn")
        turns.legend(ncols=4, loc="lower right")
        (FOLDER / "buttons.png").write_bytes(encoded(made, "png"))
    values = beamdsp.run(design, codes).values
    with figure(2) as (made, planes):
        for axes, plane in zip(planes, "xy", strict=True):
            for stream, factor in (("turn", 382), ("fast", 4584)):
                y = values[f"{stream}.{plane}"][1:, 0]
                middles = (np.arange(len(y)) + 0.5) * factor / rate * 1e3
                axes.plot(
                    middles, 1e3 * y, ".", markersize=2 if stream == "turn" else 6, label=stream
                )
            true = 8500 * record.truth[plane][::1000, 0]
            axes.plot(
                np.arange(len(true)) * 1e6 / rate, true, color=GREY, linewidth=1, label="true"
            )
            axes.set(title=plane, xlabel="ms", ylabel="µm")
        planes[0].legend()
        (FOLDER / "positions.png").write_bytes(encoded(made, "png"))


def windows() -> None:
    n, rng = np.arange(40), np.random.default_rng(1)
    x = sum(np.exp(-((n - at) ** 2) / 2) for at in (5, 17.3, 30)) + rng.normal(0, 0.02, len(n))
    crossings = np.flatnonzero(np.diff((x >= 0.5).astype(int)) > 0) + 1
    cases = {
        "{ length = 6, period = 12.5, offset = 3 }": [3 + int(12.5 * k) for k in range(3)],
        "{ length = 6, threshold = 0.5, pretrigger = 2 }": [*(crossings - 2)],
    }
    with figure(rows=2, width=8, height=1.7) as (made, rows):
        for axes, (title, starts) in zip(rows, cases.items(), strict=True):
            for start in starts:
                axes.axvspan(start - 0.5, start + 5.5, color=ORANGE, alpha=0.25, linewidth=0)
                axes.annotate("▼ result", (start + 4.6, 1.1), fontsize=8.5)
            axes.stem(n, x, basefmt=" ")
            axes.set(title=f"window = {title}", ylim=(-0.1, 1.3), yticks=[0, 0.5, 1])
            axes.grid(visible=False)
        rows[1].axhline(0.5, color=GREY, linestyle=":")
        rows[1].set_xlabel("sample")
        (FOLDER / "windows.png").write_bytes(encoded(made, "png"))


def lanes() -> None:
    with figure(width=8, height=2.3) as (made, axes):
        for beat, lane in np.ndindex(3, 4):
            box = {"facecolor": (BLUE, ORANGE, GREEN)[beat], "alpha": 0.3, "pad": 5}
            style = {"ha": "center", "va": "center", "bbox": box}
            axes.text(4 * beat + lane, 5, f"x[{4 * beat + lane}]", **style)
            axes.text(4 * beat + 1.5, 3 - lane, f"{f'x[{4 * beat + lane}]':^40}", **style)
        names = ["lane 3", "lane 2", "lane 1", "lane 0", "ADC, 1 GHz"]
        axes.set_yticks([0, 1, 2, 3, 5], names)
        axes.set_xticks([1.5, 5.5, 9.5], [f"beat {k}" for k in range(3)])
        axes.set(xlim=(-0.6, 11.6), ylim=(-0.7, 5.6), xlabel="one beat in each clock of 250 MHz")
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.grid(visible=False)
        (FOLDER / "lanes.png").write_bytes(encoded(made, "png"))


FOLDER.mkdir(parents=True, exist_ok=True)
for draw in (alps, buttons, hllhc, leir, leir_widths, orbit_widths, resolution, windows, lanes):
    draw()
