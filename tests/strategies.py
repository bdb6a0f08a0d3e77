"""Random designs for property tests."""

import cmath
import re

import numpy as np
from helpers import table
from hypothesis import assume
from hypothesis import strategies as st
from scipy import signal

import beamdsp
from beamdsp.models.fixed.formats import Format
from beamdsp.models.stages import KINDS

ROUNDINGS = ["even", "half_up", "floor", "zero"]


@st.composite
def formats(draw, least=2, most=24):
    width, integer_bits = draw(st.integers(least, most)), draw(st.integers(-3, 18))
    return f"{draw(st.sampled_from(['Q', 'Q', 'UQ']))}{integer_bits}.{width - integer_bits}"


reals = st.one_of(
    st.sampled_from([0, 0, 1, -1, 0.5, -0.25, 3]),
    st.floats(-2, 2).map(lambda x: round(x, 6)),
)
nonzero = reals.filter(bool)
truncation = st.sampled_from([{}, {}, {"truncate": True}])


@st.composite
def firs(draw):
    taps = draw(st.lists(reals, min_size=1, max_size=12).filter(any))
    taps += draw(st.sampled_from([[], taps[::-1], [-tap for tap in taps[::-1]]]))
    return {"kind": "fir", "taps": [0] * draw(st.integers(0, 2)) + taps} | draw(truncation)


@st.composite
def iirs(draw):
    rows = []
    for _ in range(draw(st.integers(1, 3))):
        radius = 1 - 10 ** draw(st.floats(-2.5, 0))
        angle = draw(
            st.one_of(st.floats(0, np.pi), st.sampled_from([0, 0.01, np.pi - 0.01, np.pi]))
        )
        pole = cmath.rect(radius, angle)
        a = draw(st.sampled_from([[-2 * pole.real, radius**2], [-pole.real, 0]]))
        b = draw(st.lists(reals, min_size=3, max_size=3).filter(any))
        rows.append([*(np.array(b) * max(1 - radius, 0.05)), 1, *a])
    return {"kind": "iir", "sos": rows, "form": draw(st.sampled_from(["df1", "df2"]))}


@st.composite
def polynomials(draw):
    order, cutoff = draw(st.integers(3, 6)), draw(st.floats(0.1, 0.8))
    b, a = signal.cheby1(order, 1, cutoff, draw(st.sampled_from(["lowpass", "highpass"])))
    return {"kind": "iir", "b": b, "a": a}


def keyed(kind, **keys):
    return st.fixed_dictionaries({"kind": st.just(kind), **keys})


filters = st.one_of(
    firs(),
    iirs(),
    polynomials(),
    keyed("moving_average", length=st.integers(1, 80)),
    keyed("leaky_average", length=st.integers(1, 300)),
    keyed(
        "notch",
        frequency=st.sampled_from([1, 50, 310, 500, 1270, 20_000_001]),
        radius=st.sampled_from([0, 0.5, 0.98]),
    ),
)
interpolations = st.sampled_from(["linear", "zeros", [0.3, -1, 0.7, 0.1]])
linear_stages = st.one_of(
    filters,
    keyed("decimate", factor=st.sampled_from([1, 2, 4, 5, 6])),
    keyed("calibrate", gain=nonzero, offset=reals),
    keyed("cic", factor=st.sampled_from([1, 2, 4, 7]), order=st.integers(1, 3)),
    keyed("upsample", factor=st.integers(1, 3), interpolation=interpolations),
    keyed(
        "upsample", factor=st.integers(1, 3), interpolation=interpolations, truncate=st.just(True)
    ),
    keyed("decimate", factor=st.sampled_from([1, 3, 4]), offset=st.integers(0, 5)),
    keyed("cic", factor=st.sampled_from([2, 5]), order=st.integers(1, 2), offset=st.integers(0, 6)),
    keyed("matched_filter", template=st.lists(nonzero, min_size=1, max_size=5)),
)


@st.composite
def windows(draw, level=1.0, triggers=("period", "threshold", "trigger")):
    length, kind = draw(st.integers(1, 40)), draw(st.sampled_from(triggers))
    if kind == "period":
        period = draw(
            st.sampled_from(
                [length, 8, 16, 13, 50, "49/4", "127/8", 9.3, 4 * length + 5, f"{9 * length + 8}/2"]
            )
        )
        return {"length": length, "period": period, "offset": draw(st.integers(0, 20))}
    value = "external" if kind == "trigger" else level * draw(st.sampled_from([0.01, 0.5, 0.95]))
    return {"length": length, kind: value, "pretrigger": draw(st.integers(0, length // 2))}


oscillators = keyed(
    "iq_mixer",
    frequency=st.sampled_from([0, 1, 123.456, -310, 499.9]),
    accumulator_bits=st.sampled_from([5, 32, 64]),
    phase=st.sampled_from([0, 0.5, -0.3]),
)


def nonlinear_stages(window):
    """Short runs of stages that go together."""
    root = keyed("sqrt", gain=st.one_of(st.just(1), nonzero))
    energy = keyed("energy", window=window, noise_power=st.sampled_from([0, 0, 1e-3, 0.3]))
    mixer = st.one_of(
        keyed("iq_mixer", period=st.integers(1, 20), harmonic=st.integers(-3, 25)), oscillators
    )
    polar = keyed(
        "polar", gain=st.sampled_from([1, 2, 0.3]), min_level=st.sampled_from([0.25, 0.01])
    )
    return st.one_of(
        st.tuples(keyed("peak", window=window)),
        st.tuples(keyed("mean", window=window)),
        st.tuples(energy),
        st.tuples(energy, root),
        st.tuples(root),
        st.tuples(mixer),
        st.tuples(mixer, polar),
        st.tuples(mixer, keyed("cic", factor=st.just(4), order=st.just(2)), polar),
    )


@st.composite
def stated_widths(draw, stage):
    """`stage` with some widths, a rounding and an overflow stated."""
    stage = dict(stage)
    keys = {
        "rounding": st.sampled_from(ROUNDINGS),
        "overflow": st.sampled_from(["saturate", "wrap"]),
    }
    keys |= draw(st.sampled_from([{"output": formats()}, {"output_bits": st.integers(2, 24)}]))
    if stage["kind"] in ("fir", "iir", "moving_average", "leaky_average", "notch", "cic", "polar"):
        keys |= {"coefficient_bits": st.integers(4, 24), "state_bits": st.integers(4, 30)}
    return stage | draw(st.fixed_dictionaries({}, optional=keys))


@st.composite
def inputs(draw, most=24):
    format = draw(formats(most=most))
    codings = ["twos_complement"] + ["offset_binary", "sign_magnitude"] * (format[0] == "Q")
    return {"format": format, "coding": draw(st.sampled_from(codings))}


@st.composite
def linear_designs(draw, *, stated=False):
    stages = draw(st.lists(linear_stages, min_size=1, max_size=3))
    if stated:
        stages = [draw(stated_widths(stage)) for stage in stages]
    return table(*stages, **draw(inputs()))


hardware = st.fixed_dictionaries(
    {"lanes": st.sampled_from([1, 1, 2, 4])},
    optional={
        "multipliers": st.sampled_from(["dsp", "logic"]),
        "clock": st.sampled_from(["1 kHz", "10 kHz", "60 kHz", "60 MHz", "300 MHz"]),
        "backpressure": st.booleans(),
    },
)


@st.composite
def any_designs(draw):
    """Chains of every kind of stage, with any width stated or not, on any hardware."""
    stages = draw(st.lists(linear_stages, min_size=0, max_size=2))
    input = draw(inputs(most=draw(st.sampled_from([16, 16, 70]))))
    if draw(st.booleans()):
        level = float(Format.parse(input["format"]).max_value)
        stages[1:] = [*draw(nonlinear_stages(windows(level or 1e-9))), *stages[1:]]
    if not stages or (draw(st.booleans()) and "iq_mixer" not in str(stages)):
        methods = st.sampled_from(["difference_over_sum", "difference"])
        stages.insert(
            draw(st.integers(0, len(stages))),
            draw(keyed("position", method=methods, scale=nonzero)),
        )
        input["channels"] = draw(st.sampled_from([2, 4]))
    stages = [draw(st.one_of(st.just(stage), stated_widths(stage))) for stage in stages]
    chosen = draw(hardware)
    # At a rate near the clock there is no time to share, and loops need look-ahead. That is slow to
    # size, so it is kept to short chains.
    simple = len(stages) <= 2 and all(len(s.get("sos", s.get("a", ()))) <= 1 for s in stages)
    if chosen["lanes"] > 1 and not simple and "MHz" in chosen.get("clock", ""):
        del chosen["clock"]  # on lanes there is no time to share either
    fast = "MHz" in chosen.get("clock", "") and simple and draw(st.booleans())
    return table(*stages, hardware=chosen, rate=chosen["clock"] if fast else 1000, **input)


@st.composite
def tunable_designs(draw):
    keys = draw(any_designs().filter(lambda k: any(KINDS[s["kind"]].settings for s in k["stage"])))
    able = [stage for stage in keys["stage"] if KINDS[stage["kind"]].settings]
    for stage in able[draw(st.integers(0, len(able) - 1)) :]:
        stage.update(tunable=True, overflow="saturate")
        stage.pop("truncate", None)
        if stage["kind"] in ("cic", "moving_average"):  # these then divide by a register
            stage.update(coefficient_bits=None)
        if stage["kind"] == "cic":
            stage.update(max_factor=stage["factor"] + 3, offset=0)
    keys["hardware"]["bus"] = draw(st.sampled_from(["axi4-lite", "wishbone"]))
    return keys


REFUSALS = (
    "would work|lane|cannot be interleaved|never reached|drops most|means nothing|cannot overlap"
)


def loaded(keys):
    """The design; one that is refused for a documented reason is drawn again."""
    try:
        return beamdsp.load(keys)
    except beamdsp.InputError as error:
        assume(not re.search(REFUSALS, str(error)))
        raise


def simulable(keys):
    """The design; one whose core would keep a simulator busy for minutes is drawn again."""
    design = loaded(keys)
    assume(len(design.verilog) < 200_000)
    assume(len(design.verilog) * design.built.interval < 4_000_000)
    return design
