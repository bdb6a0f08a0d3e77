"""How time and memory grow when a job is ten times its usual size."""

from common import in_new_process, publish

JOB = """
import tempfile
taps = np.random.default_rng(0).normal(size={taps}) / {taps}
design = beamdsp.load(dict(
    name="big", sample_rate=1e6, input=dict(format="Q1.15", channels={channels}),
    stage=[dict(kind="fir", taps=taps)],
))
with tempfile.TemporaryDirectory() as folder:
    beamdsp.generate(design, folder)
    np.save(folder + "/in.npy", np.ones(({samples}, {channels}), np.int16))
    codes = beamdsp.read_samples(folder + "/in.npy", design).codes
    beamdsp.run(design, codes).save(folder + "/out.csv")
"""
USUAL = {"samples": 200_000, "taps": 100, "channels": 4}


def main() -> None:
    seconds, peak = in_new_process(JOB.format(**USUAL))
    rows = [["Usual", f"{seconds:.1f} s", f"{peak:.0f} MB", "", ""]]
    for key, size in USUAL.items():
        longer, higher = in_new_process(JOB.format(**USUAL | {key: 10 * size}))
        ratios = f"{longer / seconds:.1f}", f"{higher / peak:.1f}"
        rows.append([f"Ten times the {key}", f"{longer:.1f} s", f"{higher:.0f} MB", *ratios])
    publish(
        "performance.md", "scaling", ["Job", "Time", "Memory", "Time ratio", "Memory ratio"], rows
    )
