"""A design's ideal output from its keys alone, in mpmath and long integers.

It shares no code with beamdsp, and designs its filters by other routes. A signal is a list of
integers in units of 2**-BITS.
"""

import math
import re
from bisect import bisect_right
from dataclasses import dataclass, field, replace
from fractions import Fraction

import mpmath
import numpy as np
from formula_oracle import evaluated
from scipy import signal

BITS = 1400
ONE = 1 << BITS
ROUND_OFF = 1e-20
"""More than the oracle's own error, in LSB."""
mp = mpmath.mp.clone()
mp.prec = BITS


def real(value):
    value = Fraction(value)
    return mp.mpf(value.numerator) / value.denominator


def fixed(value):
    return int(mp.nint(mp.ldexp(mp.re(value), BITS)))


def hertz(value):
    number, _, unit = str(value).partition(" ")
    return Fraction(number) * {"k": 10**3, "M": 10**6, "G": 10**9}.get(unit[:1], 1)


def limits(format):
    """The LSB and the lowest and highest code of a Q format."""
    unsigned, whole, fraction = re.fullmatch(r"(U?)Q(-?\d+)\.(-?\d+)", format).groups()
    width = int(whole) + int(fraction)
    low = 0 if unsigned else -(1 << width - 1)
    return Fraction(2) ** -int(fraction), low, low + (1 << width) - 1


def times(left, right):
    product = [0] * (len(left) + len(right) - 1)
    for i, x in enumerate(left):
        for j, y in enumerate(right):
            product[i + j] += x * y
    return product


def from_roots(roots):
    polynomial = [1]
    for root in roots:
        polynomial = times(polynomial, [1, -root])
    return polynomial


def substituted(b, a, above, below):
    """b(s)/a(s), highest power first, with s = above/below."""
    order, sides = max(len(b), len(a)) - 1, []
    size = max(len(above), len(below))
    above, below = ([0] * (size - len(p)) + list(p) for p in (above, below))
    for side in (b, a):
        total, power = [0], [1]
        for coefficient in [0] * (order + 1 - len(side)) + list(side):
            total = times(total, above) if len(power) > 1 else total
            total = [x + coefficient * y for x, y in zip(total, power, strict=True)]
            power = times(power, below)
        sides.append(total)
    return sides


def prototype(family, order, ripple=0, attenuation=0):
    """The analogue low-pass as b(s) and a(s), from where its squared magnitude has no limit."""
    passing, stopping = (mp.sqrt(mp.power(10, real(db) / 10) - 1) for db in (ripple, attenuation))
    angles = [mp.pi * (2 * k + 1) / (2 * order) for k in range(order)]
    zeros, dc = [], 1 / mp.sqrt(1 + passing**2) if order % 2 == 0 else 1
    if family == "bessel":
        older, a = [1], [1, 1]
        for n in range(2, order + 1):
            older, a = (
                a,
                [(2 * n - 1) * x + y for x, y in zip([0, *a], [*older, 0, 0], strict=True)],
            )
        return [1], [term / mp.root(a[-1], order) ** k for k, term in enumerate(a)]
    if family == "butterworth":
        poles = [1j * mp.expj(angle) for angle in angles]
    elif family == "chebyshev1" or (family, order) == ("elliptic", 1):
        poles = [1j * mp.cos(angle - 1j * mp.asinh(1 / passing) / order) for angle in angles]
    elif family == "chebyshev2":
        poles = [-1j / mp.cos(angle - 1j * mp.asinh(stopping) / order) for angle in angles]
        zeros = [1j / mp.cos(a) for k, a in enumerate(angles) if 2 * k + 1 != order]
    else:
        m1 = (passing / stopping) ** 2
        m = mp.mfrom(q=mp.root(mp.qfrom(m=m1), order))
        shift = mp.ellipf(mp.atan(1 / passing), 1 - m1) / (order * mp.ellipk(m1))
        places = [2 * angle / mp.pi for angle in angles]
        poles = [1j * mp.ellipfun("cd", (u - 1j * shift) * mp.ellipk(m), m=m) for u in places]
        zeros = [
            1j / (mp.sqrt(m) * mp.ellipfun("cd", u * mp.ellipk(m), m=m))
            for k, u in enumerate(places)
            if 2 * k + 1 != order
        ]
    b, a = from_roots(zeros), from_roots(poles)
    return [term * dc * a[-1] / b[-1] for term in b], a


def edges(design, rate):
    cutoff = design["cutoff"]
    return [
        real(hertz(f) / rate) for f in (cutoff if isinstance(cutoff, list | tuple) else [cutoff])
    ]


def designed_iir(design, rate):
    if design["family"] == "resonator":
        angle = 2 * mp.pi * real(hertz(design["centre"]) / rate)
        alpha = mp.tan(angle / real(design["q"]) / 2)
        stops = design.get("response") == "bandstop"
        b = [1, -2 * mp.cos(angle), 1] if stops else [alpha, 0, -alpha]
        return b, [1 + alpha, -2 * mp.cos(angle), 1 - alpha]
    levels = {key: design[key] for key in ("ripple", "attenuation") if key in design}
    b, a = prototype(design["family"], design["order"], **levels)
    low, high = (mp.tan(mp.pi * edges(design, rate)[k]) for k in (0, -1))
    above, below = {
        "lowpass": ([1, 0], [low]),
        "highpass": ([low], [1, 0]),
        "bandpass": ([1, 0, low * high], [high - low, 0]),
        "bandstop": ([high - low, 0], [1, 0, low * high]),
    }[design.get("response", "lowpass")]
    return substituted(*substituted(b, a, above, below), [1, -1], [1, 1])


def window_sample(window, n, length):
    turn = 2 * mp.pi * n / (length - 1)
    if window[0] == "kaiser":
        return mp.besseli(0, real(window[1]) * mp.sqrt(1 - (mp.mpf(2 * n) / (length - 1) - 1) ** 2))
    weights = {"hamming": (54, 46), "hann": (50, 50), "blackman": (42, 50, 8), "boxcar": (1,)}
    return sum(w * (-1) ** k * mp.cos(k * turn) for k, w in enumerate(weights[window]))


def windowed(length, cutoffs, response, window):
    def low_pass(edge, time):
        return 2 * edge * mp.sincpi(2 * edge * time)

    taps, middle = [], mp.mpf(length - 1) / 2
    for n in range(length):
        tap = low_pass(cutoffs[-1], n - middle)
        if len(cutoffs) == 2:
            tap -= low_pass(cutoffs[0], n - middle)
        if response in ("highpass", "bandstop"):
            tap = (n == middle) - tap
        taps.append(tap * window_sample(window, n, length))
    unity = {"highpass": mp.mpf(0.5), "bandpass": sum(cutoffs) / 2}.get(response, 0)
    gain = sum(tap * mp.cospi(2 * unity * (n - middle)) for n, tap in enumerate(taps))
    return [tap / gain for tap in taps]


def designed_fir(design, rate):
    response = design.get("response", "lowpass")
    if design["family"] == "windowed":
        window = design.get("window", "hamming")
        return windowed(design["length"], edges(design, rate), response, window)
    cutoff, half = float(design["cutoff"]), float(design["transition"]) / 2
    gains = [1, 0] if response == "lowpass" else [0, 1]
    corners = [0, cutoff - half, cutoff + half, float(rate) / 2]
    taps = signal.remez(design["length"], corners, gains, fs=float(rate))
    return [*map(real, ((taps + taps[::-1]) / 2).tolist())]


def polynomials(stage, rate):
    """b and a of a stage that is a filter, apart from any change of rate; otherwise None."""
    kind = stage["kind"]
    if kind == "fir":
        return designed_fir(stage["design"], rate) if "design" in stage else reals(stage["taps"]), [
            1
        ]
    if kind == "matched_filter":
        template = reals(stage["template"])
        return template[::-1], [sum(x * x for x in template)]
    if kind in ("moving_average", "cic"):
        length, order, b = stage.get("length", stage.get("factor")), stage.get("order", 1), [1]
        for _ in range(order):
            b = times(b, [1] * length)
        return b, [length**order]
    if kind == "leaky_average":
        return [1], [real(stage["length"]), 1 - real(stage["length"])]
    if kind == "notch":
        c, r = (
            2 * mp.cospi(2 * real(hertz(stage["frequency"]) / rate)),
            real(stage.get("radius", 0)),
        )
        return [1, -c, 1], [1, -r * c, r * r]
    if kind == "upsample":
        return interpolator(stage["factor"], stage.get("interpolation", "linear")), [1]
    return recursive_polynomials(stage, rate) if kind == "iir" else None


def reals(values):
    return [real(value if isinstance(value, int) else float(value)) for value in values]


def interpolator(factor, interpolation):
    if not isinstance(interpolation, str):
        return reals(interpolation)
    if interpolation == "zeros" or factor == 1:
        return [1]
    if interpolation == "linear":
        return [1 - mp.mpf(abs(k)) / factor for k in range(1 - factor, factor)]
    taps = windowed(20 * factor + 1, [mp.mpf(0.5) / factor], "lowpass", ("kaiser", 5))
    return [factor * tap for tap in taps]


def recursive_polynomials(stage, rate):
    if "design" in stage:
        return designed_iir(stage["design"], rate)
    if "analog" in stage:
        analog, constant = stage["analog"], 2 * real(rate)
        if "prewarp" in analog:
            prewarp = real(hertz(analog["prewarp"]))
            constant = 2 * mp.pi * prewarp / mp.tan(mp.pi * prewarp / real(rate))
        return substituted(reals(analog["b"]), reals(analog["a"]), [constant, -constant], [1, 1])
    b, a = [1], [1]
    for row in stage.get("sos", ()):
        b, a = times(b, reals(row[:3])), times(a, reals(row[3:]))
    return (b, a) if "sos" in stage else (reals(stage["b"]), reals(stage["a"]))


def normalised(b, a):
    return [fixed(mp.mpc(c) / a[0]) for c in b], [fixed(mp.mpc(c) / a[0]) for c in a[1:]]


def lfilter(b, a, x):
    b, a, y = *normalised(b, a), []
    for n in range(len(x)):
        total = sum(c * x[n - k] for k, c in enumerate(b[: n + 1]))
        y.append(total - sum(c * y[n - k] for k, c in enumerate(a[:n], 1)) >> BITS)
    return y


def step_response(b, a, n):
    """At sample n, however far: the coefficient of w**n in b/((1 - w) a), by halving n."""
    b, a = [mp.re(c) for c in b], times([mp.re(c) for c in a], [1, -1])
    while n:
        mirrored = [-c if k % 2 else c for k, c in enumerate(a)]
        b, a, n = times(b, mirrored)[n % 2 :: 2], times(a, mirrored)[::2], n // 2
    return b[0] / a[0]


def response(b, a, turns):
    delay = mp.expjpi(-2 * real(turns))
    return mp.polyval(b, delay, asc=True) / mp.polyval(a, delay, asc=True)


@dataclass
class Signal:
    """For each field a list of channels, and for each sample where it was at each earlier stage."""

    fields: dict
    rate: Fraction | None
    markers: list
    places: dict = field(default_factory=dict)
    """Under "input", this has the sample with which each is due."""
    levels: dict = field(default_factory=dict)
    """For each stage and each word of a condition: by how much each of its samples meets that."""

    def each(self, change):
        self.fields = {name: [*map(change, channels)] for name, channels in self.fields.items()}

    def take(self, samples, ratio):
        """Each marker goes to the first of the new samples that is not older than it."""
        pairs = zip([-1, *samples], samples, strict=False)
        self.markers = [any(self.markers[before + 1 : n + 1]) for before, n in pairs]
        self.places = {name: [where[n] for n in samples] for name, where in self.places.items()}
        self.rate = self.rate * ratio if self.rate and ratio else None

    def watch(self, name, levels, word="or more"):
        self.levels[name, word] = [min(values) for values in zip(*levels, strict=True)]
        self.places[name] = range(len(self.levels[name, word]))

    def gate(self, stage, levels, blanked):
        """Watch the levels of each channel, and apply the stage's gate if it has one."""
        if "gate" not in stage:
            self.watch(stage["name"], [[*map(abs, own)] for own in levels])
            return
        gate = fixed(real(stage["gate"]))
        self.watch(stage["name"], [[abs(v - gate) for v in own] for own in levels], "the gate")
        self.fields["valid"] = valid = [[ONE * (v >= gate) for v in own] for own in levels]
        for name in blanked:
            pairs = zip(self.fields[name], valid, strict=True)
            self.fields[name] = [[v if ok else 0 for v, ok in zip(*p, strict=True)] for p in pairs]

    def __len__(self):
        return len(next(iter(self.fields.values()))[0])


def held(x, times):
    """Give `x` as the samples that are due at these times see it."""
    latest = [bisect_right(x.places["input"], time) for time in times]
    x.each(lambda column: [([0, *column])[n] for n in latest])
    x.places = {name: [[-1, *where][n] for n in latest] for name, where in x.places.items()}
    return x


def in_step(parts):
    """Cut all to the samples that each has. Give a signal without fields, for where those were."""
    count, places = min(map(len, parts)), {}
    for part in parts:
        part.each(lambda column: column[:count])
        for name, where in part.places.items():
            places[name] = [*map(max, where[:count], places.get(name, where), strict=False)]
    return replace(parts[0], fields={}, markers=parts[0].markers[:count], places=places)


def joined(parts):
    x, names = in_step(parts), {tuple(part.fields) for part in parts}
    if len(names) > 1:
        x.fields = {"x": [c for part in parts for own in part.fields.values() for c in own]}
    else:
        x.fields = {name: [c for part in parts for c in part.fields[name]] for name in names.pop()}
    return x


def window_ends(window, x):
    length, before, offset = window["length"], window.get("pretrigger", 0), window.get("offset", 0)
    period = Fraction(str(window.get("period", offset + length - before)))
    if window.keys().isdisjoint({"trigger", "threshold"}):
        ends = (offset + math.floor(k * period) + length - 1 for k in range(len(x)))
        return [end for end in ends if end < len(x)]
    columns, ends, armed = [c for channels in x.fields.values() for c in channels], [], 0
    level, count = fixed(real(window.get("threshold", 0))), window.get("count", 1)
    for n in range(len(x)):
        fires = x.markers[n] if "trigger" in window else any(abs(c[n]) >= level for c in columns)
        if fires and n >= armed:
            ends += [
                n + offset - before + math.floor(k * period) + length - 1 for k in range(count)
            ]
            armed = n + math.floor(count * period)
    return [end for end in ends if end < len(x)]


def windowed_stage(stage, x):
    window, ends = stage["window"], window_ends(stage["window"], x)
    length = window["length"]
    bias = fixed(length * real(stage.get("noise_power", 0)))

    def reduced(samples):
        if stage["kind"] == "peak":
            return max(samples)
        if stage["kind"] == "mean":
            return sum(samples) // length
        return max((sum(v * v for v in samples) >> BITS) - bias, 0)

    def results(column):
        padded = [0] * (length - 1) + column
        return [reduced(padded[end : end + length]) for end in ends]

    x.each(results)
    is_periodic = "period" in window and "trigger" not in window
    x.take(ends, 1 / Fraction(str(window["period"])) if is_periodic else None)


def polar(stage, x):
    vectors = [list(zip(i, q, strict=True)) for i, q in zip(*map(x.fields.get, "iq"), strict=True)]
    lengths = [[math.isqrt(i * i + q * q) for i, q in channel] for channel in vectors]
    gain = fixed(real(stage.get("gain", 1)))
    with mp.workprec(600):
        phases = [[fixed(mp.atan2(q, i) / mp.pi) for i, q in channel] for channel in vectors]
    x.fields = {"amplitude": [[gain * r >> BITS for r in c] for c in lengths], "phase": phases}
    x.gate(stage, lengths, ["phase"])


def over(above, below):
    return (above << BITS) // below if below else 0


def position(stage, x):
    channels = x.fields.get("amplitude") or next(iter(x.fields.values()))
    method = stage.get("method", "ratio")
    size = 4 if method in ("four_button", "partial") else 2

    def monitor(a, b, c=0, d=0):
        """Give the level, and the planes before their scale."""
        total = a + b + c + d
        if method == "partial":
            u, v = over(a - c, a + c), over(b - d, b + d)
            sums = (a + c, b + d) if "gate" in stage else (abs(a + c), abs(b + d))
            return min(sums) * (2 if "gate" in stage else 1), (u - v) // 2, (u + v) // 2, total
        if method == "four_button":
            return total, over(a - b - c + d, total), over(a + b - c - d, total), total
        return total, a - b if method == "difference" else over(a - b, total)

    monitors = [
        [*map(monitor, *channels[k : k + size], strict=True)] for k in range(0, len(channels), size)
    ]
    names = ["level", "x", "y", "sum"] if size == 4 else ["level", "position"]
    x.fields = {n: [[row[k] for row in own] for own in monitors] for k, n in enumerate(names)}
    for plane, name in zip((0, -1), names[1:3], strict=False):
        scale, offset = (fixed(real(np.ravel(stage.get(k, v)).tolist()[plane])) for k, v in LINE)
        x.fields[name] = [[(scale * v >> BITS) - offset for v in c] for c in x.fields[name]]
    x.gate(stage, x.fields.pop("level"), names[1:3])


LINE = ("scale", 1), ("offset", 0)


def divide(stage, x):
    scale, half = fixed(real(stage.get("scale", 1))), len(next(iter(x.fields.values()))) // 2
    divisors = zip(*(channels[half:] for channels in x.fields.values()), strict=True)
    levels = [[min(map(abs, own)) for own in zip(*each, strict=True)] for each in divisors]
    for name, channels in x.fields.items():
        pairs = zip(channels[:half], channels[half:], strict=True)
        x.fields[name] = [
            [scale * v >> BITS for v in map(over, a, b, strict=True)] for a, b in pairs
        ]
    x.gate(stage, levels, list(x.fields))


def matrix(stage, x):
    rows = [[fixed(weight) for weight in reals(row)] for row in stage["weights"]]
    for name, channels in x.fields.items():
        samples = list(zip(*channels, strict=True))
        x.fields[name] = [
            [sum(map(int.__mul__, row, v, strict=True)) >> BITS for v in samples] for row in rows
        ]


def threshold(stage, x):
    (channels,), excess = x.fields.values(), []
    for k, column in enumerate(channels):
        above, below = (np.resize(stage.get(key, end), k + 1).tolist()[k] for key, end in LIMITS)
        excess.append([max(v - fixed(real(above)), fixed(real(below)) - v) for v in column])
    x.watch(stage["name"], [[*map(abs, own)] for own in excess], "its limit")
    flags = [np.array(own, object) > 0 for own in excess]
    flags = [*map(np.logical_or.accumulate, flags)] if stage.get("latch") else flags
    x.fields = {"flag": [[ONE * int(flag) for flag in own] for own in flags]}


LIMITS = ("above", 1e30), ("below", -1e30)


def delay(stage, x):
    x.each(lambda column: ([0] * stage["samples"] + column)[: len(column)])


def split(stage, x):
    count, whole = stage["count"], len(x) - len(x) % stage["count"]
    x.take(range(count - 1, whole, count), Fraction(1, count))
    x.fields = {
        f: [c[k:whole:count] for c in own for k in range(count)] for f, own in x.fields.items()
    }


def unwrap(stage, x):
    name, most = "phase" if "phase" in x.fields else next(iter(x.fields)), stage.get("turns", 1024)
    steps = [[b - a for a, b in zip([0, *c], c, strict=False)] for c in x.fields[name]]
    for column, own in zip(x.fields[name], steps, strict=True):
        turns = 0
        for n, step in enumerate(own):
            turns = min(max(turns + (step < -ONE) - (step > ONE), -most), most)
            column[n] += 2 * ONE * turns
    x.watch(stage["name"], [[abs(abs(step) - ONE) for step in own] for own in steps], "every step")
    x.watch(stage["name"], [[2 * ONE * most - abs(v) for v in c] for c in x.fields[name]], "turns")


def formula(stage, parts):
    """Only this stage is in doubles, which are far finer than the formats it is tried on."""
    x = in_step([part for name, part in parts.items() if name not in stage.get("hold", ())])
    for name in stage.get("hold", ()):
        x.places = held(parts[name], x.places["input"]).places | x.places
    inputs = {
        name: {f: np.array([[v / ONE for v in c] for c in own]) for f, own in part.fields.items()}
        for name, part in parts.items()
    }
    fields, holds, nearest = evaluated(stage, inputs)

    def exact(values):
        return [int(Fraction(float(v)) * ONE) if np.isfinite(v) else 0 for v in values]

    x.fields = {name: [*map(exact, rows)] for name, rows in fields.items()}
    x.watch(stage["name"], [exact(np.minimum(nearest, 1e30))], "two sides")
    x.watch(stage["name"], [exact(holds * 2.0 - 1)], "assumed")
    return x


def mixer(stage, x):
    period = stage.get("period", max(len(x), 1))
    if "period" in stage:
        step = Fraction(stage["harmonic"], period)
    else:
        whole = 2 ** stage.get("accumulator_bits", 32)
        step = Fraction(round(Fraction(str(stage["frequency"])) / x.rate * whole), whole)
    turns = [
        mp.expjpi(-real(2 * n * step % 2) - real(stage.get("phase", 0))) for n in range(period)
    ]
    waves = {"i": [fixed(z.real) for z in turns], "q": [fixed(z.imag) for z in turns]}
    first, second = [*x.fields.values(), None][:2]
    second = second or [[0] * len(c) for c in first]

    def mixed(one, other, sign):
        pairs = (enumerate(zip(a, b, strict=True)) for a, b in zip(first, second, strict=True))
        return [
            [a * one[n % period] + sign * b * other[n % period] >> BITS for n, (a, b) in own]
            for own in pairs
        ]

    x.fields = {"i": mixed(waves["i"], waves["q"], -1), "q": mixed(waves["q"], waves["i"], 1)}


def calibrate(stage, x):
    def of(key, default, channel):
        values = stage.get(key, default)
        return fixed(real(values[channel] if isinstance(values, list | tuple) else values))

    for channels in x.fields.values():
        for k, column in enumerate(channels):
            gain, offset = of("gain", 1, k), of("offset", 0, k)
            channels[k] = [(gain * v >> BITS) + offset for v in column]


def root(stage, x):
    gain = fixed(real(stage.get("gain", 1)))
    x.each(lambda column: [gain * math.isqrt(max(v, 0) << BITS) >> BITS for v in column])


def linear(stage, x, filter):
    if stage["kind"] == "upsample":
        factor = stage["factor"]

        def spaced(column):
            return [0 if k else v for v in column for k in range(factor)]

        x.take([n // factor for n in range(len(x) * factor)], factor)
        x.each(spaced)
    if filter:
        x.each(lambda column: lfilter(*filter, column))
    keep = stage["factor"] if stage["kind"] in ("cic", "decimate") else stage.get("decimate", 1)
    first = stage.get("offset", 0)
    x.take(range(first, len(x), keep), Fraction(1, keep))
    x.each(lambda column: column[first::keep])


POINTWISE = {
    "peak": windowed_stage,
    "mean": windowed_stage,
    "energy": windowed_stage,
    "polar": polar,
    "position": position,
    "iq_mixer": mixer,
    "calibrate": calibrate,
    "sqrt": root,
    "divide": divide,
    "matrix": matrix,
    "threshold": threshold,
    "delay": delay,
    "split": split,
    "unwrap": unwrap,
}


class Oracle:
    """`keys` is a design file whose stages have names, and `manifest` is what beamdsp claims."""

    def __init__(self, keys, manifest):
        self.keys, self.manifest, self.filters = keys, manifest, {}

    def filter(self, stage, rate):
        if stage["name"] not in self.filters:
            self.filters[stage["name"]] = polynomials(stage, rate)
        return self.filters[stage["name"]]

    def source(self, record):
        input = self.keys["input"]
        (lsb, low, _), coding = limits(input["format"]), input.get("coding", "twos_complement")
        decode = {
            "twos_complement": lambda code: code,
            "offset_binary": lambda code: code + low,
            "sign_magnitude": lambda code: -low - code if code >= -low else code,
        }[coding]
        names, columns, step = (
            input.get("fields", ["x"]),
            list(zip(*record, strict=True)),
            int(lsb * ONE),
        )
        words = [[decode(int(code)) * step for code in column] for column in columns]
        words = words[: len(names) * input.get("channels", 1)]
        fields = {name: words[k :: len(names)] for k, name in enumerate(names)}
        places = {"input": range(len(record))}
        return Signal(fields, hertz(self.keys["sample_rate"]), list(columns[-1]), places)

    def run(self, record):
        """Give the signal of each output, by its name."""
        signals, last = {"input": self.source(record)}, "input"
        for stage in self.keys["stage"]:
            parts = []
            for name, _, picked in (
                s.partition(".") for s in np.ravel(stage.get("from", last)).tolist()
            ):
                given = signals[name].fields.items()
                fields = {f: [*map(list, own)] for f, own in given if picked in ("", f)}
                parts.append((name, replace(signals[name], fields=fields)))
            if stage["kind"] == "formula":
                x = formula(stage, dict(parts))
            elif stage["kind"] in POINTWISE:
                POINTWISE[stage["kind"]](stage, x := joined([part for _, part in parts]))
            else:
                x = joined([part for _, part in parts])
                linear(stage, x, self.filter(stage, x.rate))
            if stage["kind"] != "formula":
                x.fields = {f: own for f, own in x.fields.items() if f in stage.get("fields", [f])}
            self.clip(stage, x)
            signals[last := stage["name"]] = x
        return {
            name: (end, signals[end]) for name, end in self.keys.get("outputs", {"": last}).items()
        }

    def clip(self, stage, x):
        """The bound is against the ideal clipped at each stated format that is said to saturate."""
        said = f"stage {stage['name']!r}: {stage.get('output')} "
        if any(text.startswith(said) and "saturates" in text for text in self.manifest["warnings"]):
            lsb, *rails = limits(stage["output"])
            low, high = (int(rail * lsb * ONE) for rail in rails)
            for name in x.fields.keys() - (
                {"phase", "valid"} if stage["kind"] == "polar" else {"valid"}
            ):
                x.fields[name] = [[min(max(v, low), high) for v in c] for c in x.fields[name]]

    def covered(self, x, is_amplitude):
        """For each result, whether the manifest's conditions hold."""
        covered = [True] * len(x)
        for text in self.manifest["conditions"]:
            if "triggers on the same samples" in text:
                return [False] * len(x)  # only the core itself can tell
            stage = re.search(r"at stage '(\w+)'", text)[1]
            if stage not in x.places or (text.startswith("the phase's") and is_amplitude):
                continue
            word = next((w for s, w in x.levels if s == stage and w in text), "assumed")
            level = re.search(r"is (\S+) or more|are (\S+) or more|more than (\S+)|$", text)
            least = Fraction(next(filter(None, level.groups()), 0)) * ONE
            last = re.search(r"last (\d+) samples", text)
            span, held = (
                math.inf if "since reset" in text else int(last[1]) if last else 1,
                [math.inf],
            )
            for value in x.levels[stage, word]:
                held.append(held[-1] + 1 if value > least - (word == "or more") else 0)
            covered = [
                c and held[n + 1] >= span for c, n in zip(covered, x.places[stage], strict=True)
            ]
        return covered

    def errors(self, record, codes):
        """For each field with a bound, the errors in LSB of all the results that it covers."""
        stages, errors = {stage["name"]: stage for stage in self.manifest["stages"]}, {}
        for stream, (end, x) in self.run(record).items():
            for name, word in stages[end]["output"].items():
                title, covered = (
                    f"{stream}.{name}".lstrip("."),
                    self.covered(x, name == "amplitude"),
                )
                assert codes[title].shape == (len(x), len(x.fields[name])), title
                if self.manifest["error_bound_lsb"][title] is None or not any(covered):
                    continue
                step, errors[title] = int(limits(word["format"])[0] * ONE), []
                half = fixed(word.get("period", 0) / 2)
                for ideal, column in zip(x.fields[name], codes[title].T.tolist(), strict=True):
                    for wanted, code, counts in zip(ideal, column, covered, strict=True):
                        apart = code * step - wanted
                        apart = (apart + half) % (2 * half) - half if half else apart
                        if counts:
                            errors[title].append(abs(apart) / step)
        return errors
