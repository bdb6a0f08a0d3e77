"""The ports under compilers and devices other than GCC and PoCL."""

import platform
import subprocess

import pytest
from helpers import SHIPPED, assert_matches, make, shipped

import beamdsp

# Nothing is run, so the processor need not have them. On Arm, Clang 14 refuses -march=native.
VECTORS = "-mavx2" if platform.machine() == "x86_64" else "-O3"


def compiler(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", SHIPPED)
def test_clang_has_no_warning(name, tmp_path):
    beamdsp.generate(shipped(name), tmp_path, "c")
    strict = ["clang", "-std=c99", "-fsyntax-only", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    for flag in (VECTORS, "-U__SIZEOF_INT128__"):
        compiler(*strict, flag, tmp_path / f"{name}.c")


def test_sse2_is_used_with_the_macros_of_msvc(tmp_path):
    beamdsp.generate(shipped("fir32"), tmp_path, "c")
    lines = (tmp_path / "fir32.c").read_text().splitlines()
    (tmp_path / "bare.c").write_text("\n".join(x for x in lines if not x.startswith("#include")))
    for flag, is_used in (("-D_M_X64", True), ("-D_M_ARM64", False)):
        text = compiler("clang", "-E", "-undef", flag, tmp_path / "bare.c")
        assert ("_mm_madd_epi16" in text) == is_used


@pytest.mark.parametrize(("period", "place"), [(64, "__constant"), (16383, "__global")])
def test_opencl_tables_beyond_64_kib_leave_constant_memory(period, place, tmp_path):
    design = make({"kind": "iq_mixer", "period": period, "harmonic": 1}, format="Q1.17")
    source, *_ = beamdsp.generate(design, tmp_path, "opencl")
    compiler("clang", "-fsyntax-only", "-cl-std=CL1.2", source)
    tree = compiler("clang", "-fsyntax-only", "-cl-std=CL2.0", "-Xclang", "-ast-dump", source)
    tables = [line for line in tree.splitlines() if "-VarDecl" in line and f"[{period}]" in line]
    assert len(tables) == 2
    assert all(place in line for line in tables)
    assert_matches(design, on="opencl", samples=100)
