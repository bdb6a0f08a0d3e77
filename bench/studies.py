"""Width studies: how fast a sweep is, how well the estimate ranks, and what minimising saves."""

import subprocess
import sys
import tempfile
from itertools import count

import numpy as np
from common import aim, best_seconds, publish
from scipy import stats

import beamdsp
from beamdsp.gateware.datapath.device import Resources
from beamdsp.host.process import in_threads
from beamdsp.models.chain.conversion import digitize
from beamdsp.study.record import Record, apart


def _sweep_seconds() -> float:
    with tempfile.TemporaryDirectory() as folder:
        grid = ["--sweep", "notch.coefficient_bits=12:30:2", "notch.state_bits=16:34:2"]
        command = [sys.executable, "-m", "beamdsp", "widths", "orbit_filter", *grid, "-o", folder]
        return best_seconds(lambda: subprocess.check_output([*command, "--samples", "100000"]), 1)


def _rank_correlation() -> float:
    grid = {"notch.coefficient_bits": [12, 17, 22, 27], "notch.state_bits": [20, 25, 30, 35]}
    guessed, real = (beamdsp.sweep("orbit_filter", grid, synth=s).points for s in (None, "ecp5"))
    return stats.spearmanr(*([point["cost"] for point in points] for points in (guessed, real)))[0]


def one_width(design: beamdsp.Design) -> tuple[int, beamdsp.Design]:
    """The smallest width for all coefficients, states and inner outputs that stays within 1 LSB."""
    for width in count(design.chain.input.format.width):
        stages = [
            keys
            | dict.fromkeys(sized.stage.widths, width)
            | {"output_bits": width, "structure": "literal"}
            for keys, sized in zip(design.table["stage"], design.chain.stages, strict=True)
        ]
        stages[-1].pop("output_bits")
        stages[-1] |= design.table["stage"][-1]
        uniform = beamdsp.load(design.table | {"stage": stages})
        if all(
            bound is not None and bound <= 1 for bound in uniform.chain.error_bound_lsb.values()
        ):
            return width, uniform
    raise AssertionError


def _saving(name: str) -> list[str]:
    design = beamdsp.load(name)
    field, word = next(iter(design.chain.output.fields.items()))
    found = beamdsp.minimize(design, max_error=float(word.format.lsb), field=field)
    assert found.met
    width, uniform = one_width(design)
    results = in_threads(lambda d: beamdsp.synth(d, seeds=0), [uniform, found.design])
    wide, least = (Resources(r.lut, r.ff, r.dsp, r.bram) for r in results)
    saved = 1 - least.cost / wide.cost
    counts = [f"{r.lut} / {r.ff} / {r.dsp} = {r.cost:.0f}" for r in (wide, least)]
    aim(f"minimizing {name} saves 25%", saved >= 0.25)
    return [f"`{name}`", str(width), *counts, f"{saved:.0%}"]


def _loss_on_fresh_records(design: beamdsp.Design, target: dict) -> float:
    """Measure the worst loss from the total errors, on steady beams at random positions."""
    chain, signal, random = design.chain, design.stimulus, np.random.default_rng(7)
    samples, worst = (
        min(max(int(400 / max(s.ratio for s in chain.streams.values())), 8000), 1 << 19),
        0.0,
    )
    for level in np.geomspace(*target["levels"], 3):
        powers = {field: np.zeros(2) for field in chain.words}
        for seed in random.integers(1000, 1 << 30, 12):
            planes = {key: random.uniform(*target["positions"]) for key in signal.position_keys}
            own = signal.at_level(level).model_copy(update=planes)
            beam = own.generate(chain.input, design.sample_rate, samples, int(seed))
            markers = [own.markers(samples).astype(int)] * chain.marked
            codes = np.column_stack([digitize(beam.samples, chain.input), *markers])
            true = Record(codes, beam.clean, None).ideal(chain, beam.clean)[0]
            built, ideal = beamdsp.run(design, codes).values, chain.ideal()(codes)
            for field, word in chain.words.items():
                lsb, start = float(word.format.lsb), max(len(true[field]) // 4, 1)
                both = built[field], np.round(ideal[field] / lsb) * lsb
                errors = (apart(x, true[field], word.bounds.period)[start:] for x in both)
                powers[field] += [np.square(error).sum() for error in errors]
        worst = max(worst, *(np.sqrt(own / best) - 1 for own, best in powers.values() if best))
    return worst


def keeping_resolution(name: str) -> list[str]:
    found = beamdsp.minimize(name, max_loss=0.05)
    assert found.met
    given, cheapest = found.points
    fresh = _loss_on_fresh_records(found.design, found.target)
    aim(f"minimizing {name} loses 5% at most on fresh records", fresh <= 0.05)
    costs = [f"{point['cost']:.0f}" for point in found.points]
    losses = [f"{loss:z.1%}" for loss in (given["loss"], cheapest["loss"], fresh)]
    return [f"`{name}`", costs[0], losses[0], costs[1], *losses[1:]]


def publish_losses() -> None:
    header = ["Design", "Cost as given", "Its loss", "Cheapest", "Its loss", "On 36 more records"]
    names = "sirius_bpm", "pilot_tone_bpm", "cavity_bpm", "lock_in", "fir32"
    publish("widths.md", "loss", header, map(keeping_resolution, names))


def main() -> None:
    seconds, rho = _sweep_seconds(), _rank_correlation()
    aim("the sweep takes under 20 s", seconds < 20)
    aim("the estimate ranks with a ρ of 0.9", rho >= 0.9)
    rows = [
        ["A 100-point sweep on 100,000 samples", f"{seconds:.1f} s"],
        ["Spearman's ρ of estimate and Yosys, 16 points", f"{rho:.3f}"],
    ]
    publish("performance.md", "sweeps", ["`orbit_filter`", "Measured"], rows)
    header = ["Design", "One width", "Its LUT / FF / DSP = cost", "`--minimize`", "Saved"]
    publish(
        "performance.md",
        "minimize",
        header,
        map(_saving, ("orbit_filter", "leir_orbit", "sps_alps")),
    )
    publish_losses()
