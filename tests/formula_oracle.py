"""What NumPy itself makes of a formula's text, in long doubles. It shares no code with beamdsp."""

import re

import numpy as np

ROUND_OFF = 1e-4
"""More than its own error, in LSB, also behind the root of a difference."""
_TIE = 1e-13


class Value(np.ndarray):
    """This has a row for each channel, and notes how near its comparisons come to a tie."""

    distances = None

    def _noted(self, other, compare):
        apart = np.asarray(abs(self - other))
        # Doubles cannot tell which side of such a tie a value is on.
        Value.distances.append(np.where((apart > 0) & (apart < _TIE), -1, apart).min(axis=0))
        return compare(np.asarray(self), np.asarray(other)).view(Value)

    def __lt__(self, other):
        return self._noted(other, np.less)

    def __le__(self, other):
        return self._noted(other, np.less_equal)

    def __gt__(self, other):
        return self._noted(other, np.greater)

    def __ge__(self, other):
        return self._noted(other, np.greater_equal)

    def __mul__(self, other):
        return np.multiply(self, value(other))

    __rmul__ = __mul__  # a list in the text has one entry for each channel

    def __getitem__(self, index):
        return np.asarray(self)[[index] if isinstance(index, int) else index].view(Value)


def value(x):
    x = np.asarray(x)
    kind = np.clongdouble if np.iscomplexobj(x) else bool if x.dtype == bool else np.longdouble
    return x.astype(kind).reshape(x.shape if x.ndim == 2 else (-1, 1)).view(Value)


class Fields:
    def __init__(self, fields):
        vars(self).update(fields)


def stage_value(fields):
    """Give what the name of a stage with these fields stands for."""
    fields = {name: value(x) for name, x in fields.items()}
    if len(fields) > 1 and not {"i", "q"} <= fields.keys():
        return Fields(fields)
    whole = (
        fields["i"] + 1j * fields["q"] if len(fields) > 1 else next(iter(fields.values())).copy()
    )
    vars(whole).update(fields)
    return whole


def _plain(function):
    return lambda *given: value(function(*(np.asarray(value(x)) for x in given)))


_AS_IN_NUMPY = "real imag conj abs angle arctan2 hypot exp log log10 sin cos"
_AS_IN_NUMPY += " minimum maximum clip where"
_FUNCTIONS = {name: _plain(getattr(np, name)) for name in _AS_IN_NUMPY.split()}
_FUNCTIONS |= {
    name: _plain(lambda x, name=name: getattr(np, name)(x, axis=0, keepdims=True))
    for name in ("sum", "mean", "max", "min")
}
_FUNCTIONS |= {
    "sqrt": _plain(lambda x: np.sqrt(x + 0 if np.iscomplexobj(x) else np.maximum(x, 0))),
    "wrap": _plain(lambda p: (p + 1) % 2 - 1),
    "interp": _plain(
        lambda x, xs, ys: np.interp(*(v.astype(float) for v in (x, xs[:, 0], ys[:, 0])))
    ),
    "pi": 4 * np.arctan(np.longdouble(1)),
}


def evaluated(stage, inputs):
    """Give the fields, where the assumptions hold, and each sample's distance to a tie."""
    given = stage.get("parameters", {}).items()
    names = {name: value(x["value"] if isinstance(x, dict) else x) for name, x in given}
    names |= _FUNCTIONS | {name: stage_value(fields) for name, fields in inputs.items()}
    count = next(iter(next(iter(inputs.values())).values())).shape[1]
    Value.distances, holds = [np.full(count, np.inf)], np.ones(count, bool)
    lines = [line.strip() for line in stage["equations"].strip().splitlines()]
    with np.errstate(all="ignore"):
        exec("\n".join(lines), names)  # the tests wrote this text themselves
        nearest = np.min(np.broadcast_arrays(*Value.distances), axis=0)
        for assumption in stage.get("assume", ()):
            holds &= np.asarray(value(eval(assumption, names))).all(axis=0)
    fields = {}
    for name in stage.get("fields", [re.match(r"\w+", lines[-1])[0]]):
        y = np.asarray(value(names[name]))
        fields |= {"i": y.real, "q": y.imag} if np.iscomplexobj(y) else {name: y * np.longdouble(1)}
    shape = max(map(len, fields.values())), count
    return {name: np.broadcast_to(y, shape) for name, y in fields.items()}, holds, nearest
