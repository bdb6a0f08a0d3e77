"""Our C ports and CMSIS-DSP as shared libraries, with the same flags and the same entry point."""

import ctypes
import subprocess
import sys
import tarfile
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import beamdsp
from beamdsp.host.cache import cached
from beamdsp.models.fixed.integers import Array
from beamdsp.ports.listing import Listing
from beamdsp.ports.runners.native import c_compiler
from beamdsp.software import program

FLAGS = ("-O3", "-march=native")
SAMPLES = 1 << 15
"""In each call."""
_PAGE = 4096

_PORT = """
#include "{name}.h"
static {name}_state state;
void start(void) {{ {name}_init(&state); }}
void run(const {name}_input *in, {name}_output *out) {{ {name}_process(&state, in, SAMPLES, out); }}
"""
_FIR = """
#include "arm_math.h"
static arm_fir_instance_q15 filter;
static q15_t taps[] = {{{numbers}}}, history[SAMPLES + {length}];
void start(void) {{ arm_fir_init_q15(&filter, {length}, taps, history, SAMPLES); }}
void run(const q15_t *in, q15_t *out) {{ {function}(&filter, in, out, SAMPLES); }}
"""
# Each channel has a buffer of its own, which is the layout that CMSIS-DSP takes.
_BIQUAD = """
#include "arm_math.h"
static arm_biquad_casd_df1_inst_q15 filters[{channels}];
static q15_t section[] = {{{numbers}}}, history[{channels}][4];
void start(void) {{
    for (int k = 0; k < {channels}; k++)
        arm_biquad_cascade_df1_init_q15(&filters[k], 1, section, history[k], 1);
}}
void run(const q15_t *in, q15_t *out) {{
    for (int k = 0; k < {channels}; k++)
        {function}(&filters[k], in + k * SAMPLES, out + k * SAMPLES, SAMPLES);
}}
"""
_COPY = """
#include <string.h>
void start(void) {{}}
void run(const void *in, void *out) {{ memcpy(out, in, {size}); }}
"""

Job = Callable[[], Array]
"""Processes the same buffer once more, and returns its output buffer."""


def port(design: beamdsp.Design, codes: Array) -> Job:
    generated = program(design, "c")
    taken, given = (name.removesuffix("_t") for name in generated.word_types)
    files = {**Listing(generated).files, "entry.c": _PORT.format(name=design.name)}
    results = np.zeros((SAMPLES, len(design.chain.output.columns)), given)
    return _job(files, [], codes.astype(taken), results)


def cmsis_firs(taps: Sequence[float], codes: Array) -> list[Job]:
    numbers, jobs = _numbers(taps[::-1], 15), []
    for function in ("arm_fir_q15", "arm_fir_fast_q15"):
        entry = _FIR.format(function=function, numbers=numbers, length=len(taps))
        jobs += _cmsis(entry, [function, "arm_fir_init_q15"], codes)
    return jobs


def cmsis_biquads(b: Sequence[float], a: Sequence[float], codes: Array) -> list[Job]:
    numbers, jobs = _numbers([b[0], 0, b[1], b[2], -a[1], -a[2]], 14), []
    for function in ("arm_biquad_cascade_df1_q15", "arm_biquad_cascade_df1_fast_q15"):
        entry = _BIQUAD.format(function=function, numbers=numbers, channels=codes.shape[1])
        jobs += _cmsis(entry, [function, "arm_biquad_cascade_df1_init_q15"], codes)
    return jobs


def memcpys(buffer: Array) -> list[Job]:
    """To several places in a page, because some distances between the buffers are far slower."""
    files = {"entry.c": _COPY.format(size=buffer.nbytes)}
    room = np.zeros(buffer.nbytes + _PAGE, np.uint8)
    starts = [(buffer.ctypes.data - room.ctypes.data + gap) % _PAGE for gap in (0, _PAGE // 2)]
    return [_job(files, [], buffer, room[start : start + buffer.nbytes]) for start in starts]


def _numbers(reals: Sequence[float], fraction_bits: int) -> str:
    return ", ".join(str(round(real * 2**fraction_bits)) for real in reals)


def _cmsis(entry: str, functions: Sequence[str], codes: Array) -> list[Job]:
    """With and without its own loop unrolling, because either can be the faster."""
    root = _cmsis_sources()
    options = [f"{root}/Source/FilteringFunctions/{function}.c" for function in functions]
    options += [f"-I{root}/Include", f"-I{root}/PrivateInclude", "-D__GNUC_PYTHON__"]
    by_channel = np.asfortranarray(codes, np.int16)
    return [
        _job({"entry.c": entry}, [*options, *unrolling], by_channel, np.zeros_like(by_channel))
        for unrolling in ([], ["-DARM_MATH_LOOPUNROLL"])
    ]


def _cmsis_sources() -> Path:
    """The C sources of the installed release, which its source distribution has."""
    version = metadata.version("cmsisdsp")

    def fetch(folder: Path) -> None:
        options = ["--quiet", "--no-deps", "--no-build-isolation", "--no-binary", "cmsisdsp"]
        command = [sys.executable, "-m", "pip", "download", *options, f"cmsisdsp=={version}"]
        subprocess.run(command, cwd=folder, check=True)
        with tarfile.open(folder / f"cmsisdsp-{version}.tar.gz") as archive:
            archive.extractall(folder)

    return cached("cmsis-dsp", [version], fetch) / f"cmsisdsp-{version}"


def _job(files: Mapping[str, str], options: Sequence[str], codes: Array, results: Array) -> Job:
    with TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        sources = [name for name in files if name.endswith(".c")]
        command = [c_compiler().path, *FLAGS, f"-DSAMPLES={SAMPLES}", *sources, *options]
        subprocess.run([*command, "-shared", "-fPIC", "-o", "library.so"], cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "library.so")))
    library.start()
    buffers = [array.ctypes.data_as(ctypes.c_void_p) for array in (codes, results)]

    def job() -> Array:
        library.run(*buffers)
        return results

    return job
