"""An OpenCL driver may list a device that it cannot compile for."""

from types import SimpleNamespace

import pyopencl as cl
import pytest
from helpers import assert_matches

import beamdsp
from beamdsp.health.doctor import _examine_opencl
from beamdsp.ports.runners import devices


@pytest.fixture(autouse=True)
def undecided(monkeypatch):
    monkeypatch.delenv("PYOPENCL_CTX", raising=False)
    devices._working_queue.cache_clear()
    yield
    devices._working_queue.cache_clear()


def break_builds(monkeypatch, is_broken):
    """The real compiler then fails, with the words that PoCL 3.0 has for a Zen 5."""
    program = cl.Program

    def spoilt(context, source):
        failing = "#error unknown target CPU 'generic'\n"
        return program(context, failing * is_broken(context.devices[0]) + source)

    monkeypatch.setattr(cl, "Program", spoilt)


def test_devices_that_cannot_build_and_drivers_without_hardware_are_passed_over(monkeypatch):
    def no_hardware():
        raise cl.RuntimeError("DEVICE_NOT_FOUND")

    working = next(device for device in devices.candidates() if "pocl" in device.version.lower())
    broken = working.create_sub_devices([cl.device_partition_property.EQUALLY, 1])[0]
    drivers = [no_hardware, lambda: [broken], lambda: [working]]
    platforms = [SimpleNamespace(get_devices=driver) for driver in drivers]
    monkeypatch.setattr(cl, "get_platforms", lambda: platforms)
    break_builds(monkeypatch, lambda device: device == broken)
    assert_matches("tune_notch", on="opencl", samples=20)
    assert devices.working_queue().device == working


@pytest.mark.parametrize("choice", ["", "0"])
def test_a_driver_that_cannot_build_is_named_with_a_remedy(cli, monkeypatch, choice):
    monkeypatch.setenv("PYOPENCL_CTX", choice)
    break_builds(monkeypatch, lambda device: True)
    result, finding = cli("cosim", "tune_notch", "--on", "opencl"), _examine_opencl()
    assert (result.status, finding.found, finding.broken) == (3, False, True)
    for text in (result.out, finding.detail):
        assert "unknown target CPU 'generic'" in text
        assert "apt-get install pocl-opencl-icd" in text
        assert ("unset PYOPENCL_CTX" in text) == bool(choice)


def test_jobs_do_not_hang_on_a_driver_that_has_started():
    devices.working_queue()
    assert beamdsp.cosim("tune_notch", on=["opencl", "c"], samples=20, jobs=2).passed


def test_a_choice_that_names_no_device_is_called_so(cli, monkeypatch):
    monkeypatch.setenv("PYOPENCL_CTX", "no such driver")
    result = cli("cosim", "tune_notch", "--on", "opencl")
    assert result.status == 3
    assert "PYOPENCL_CTX is 'no such driver'" in result.out
