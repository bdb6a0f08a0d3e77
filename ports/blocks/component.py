"""A user's C stands inside a loop over the samples and the groups of channels."""

import re
import textwrap

from beamdsp.models.blocks.own import OwnComponent
from beamdsp.models.errors import InputError
from beamdsp.models.plugins.plugin import Call, described
from beamdsp.ports.c.code import at, times
from beamdsp.ports.c.function import Function

_HIGHEST = (1 << 63) - 1


def write(f: Function, block: OwnComponent) -> None:
    plugin, groups = block.plugin, f.step.result.channels
    if not hasattr(plugin.own, "c"):
        raise InputError(
            f"stage {plugin.stage!r} has no port to C, Cortex-M or OpenCL, because "
            f"{type(plugin.own).__name__} has no method c; its model and its Verilog still work"
        )
    for call in plugin.calls([*f.inputs]):
        with f.block("for (int t = 0; t < n; t++)"), f.block(f"for (int c = 0; c < {groups}; c++)"):
            _write_call(f, block, call, groups)


def _write_call(f: Function, block: OwnComponent, call: Call, groups: int) -> None:
    plugin, formats, kept = block.plugin, block.formats(f.step.source, call), f.step.result.fields
    (taken, given), results = plugin.port_names(call), plugin.result_formats(formats)
    with plugin.running("c"):
        if wide := [x for x in (*formats, *results) if x.max_code > _HIGHEST]:
            raise InputError(f"its words are int64_t, which does not hold {wide[0]}")
        if not isinstance(text := plugin.own.c(*map(described, formats)), str):
            raise InputError(f"it must give C statements as text, and gives {text!r}")
    for name, (k, channel, field) in zip(taken, call.words, strict=True):
        first = times(f.channels, "t", k * f.channels // plugin.inputs + channel)
        x = at(f.source(field), f"{first} + {times(plugin.own.group, 'c')}")
        f.line(f"const int64_t {name} = {x.text};")
    if count := plugin.number("c_state"):
        state = f.unit.declare(f"{f.name}_state", "int64_t", count * groups)
        f.line(f"{f.unit.dialect.memory}int64_t *state = {state} + {times(count, 'c')};")
    f.line(f"int64_t {', '.join(f'{name} = 0' for name in given)};")
    with f.block(""):  # wrapping the author's lines could break a comment
        f.lines += textwrap.indent(textwrap.dedent(text).strip(), " " * 16).splitlines()
    idle = [name for name in taken + ["state"] * bool(count) if not re.search(rf"\b{name}\b", text)]
    idle += [name for name, field in zip(given, call.gives, strict=True) if field not in kept]
    for name in idle:
        f.line(f"(void){name};")
    for name, field, format in zip(given, call.gives, results, strict=True):
        if field in kept:
            y = f.value(name, format.min_code, format.max_code, "int64_t")
            f.put(field, f"{times(groups, 't')} + c", y)
