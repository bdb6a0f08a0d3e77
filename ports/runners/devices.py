"""Chooses an OpenCL device that can build and run a kernel."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from beamdsp.models.errors import ToolError

DRIVER_REMEDY = "sudo apt-get install pocl-opencl-icd"
_TRIAL = "__kernel void trial(__global int *word) { *word = 6 * 7; }"


def pyopencl() -> Any:
    try:
        import pyopencl as cl
    except ImportError:
        raise ToolError(
            "PyOpenCL is missing; install it with: pip install 'beamdsp[opencl]', "
            f"and a driver with: {DRIVER_REMEDY}"
        ) from None
    return cl


@contextmanager
def driver_errors() -> Iterator[None]:
    """Inside, a driver's error becomes a `ToolError`, and its warnings are not shown."""
    cl = pyopencl()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except cl.Error as error:
        raise ToolError(f"OpenCL failed: {str(error)[:1500]}") from None


def candidates() -> list[Any]:
    """The candidates are the device that PYOPENCL_CTX names, or else all, with the GPUs first."""
    cl, devices = pyopencl(), []
    if choice := os.environ.get("PYOPENCL_CTX"):
        try:
            return cl.create_some_context(interactive=False).devices[:1]
        except cl.Error, RuntimeError:
            raise ToolError(f"PYOPENCL_CTX is {choice!r}, which names no OpenCL device") from None
    with suppress(cl.Error):  # there is no driver
        for platform in cl.get_platforms():
            with suppress(cl.Error):  # this driver's hardware is absent
                devices += platform.get_devices()
    if not devices:
        raise ToolError(f"no OpenCL device was found; install a driver with: {DRIVER_REMEDY}")
    return sorted(devices, key=lambda device: not device.type & cl.device_type.GPU)


def working_queue() -> Any:
    """The queue is on the first candidate that runs a trial kernel."""
    return _working_queue(os.environ.get("PYOPENCL_CTX"))


@cache
def _working_queue(choice: str | None) -> Any:
    failures = []
    for device in candidates():
        try:
            return _tried_queue(device)
        except ToolError as error:
            failures.append(f"{describe(device)} cannot run a kernel ({_cause(str(error))})")
    advice = "unset PYOPENCL_CTX, or " * bool(choice) + "install another driver with"
    raise ToolError(f"{'; '.join(failures)}; {advice}: {DRIVER_REMEDY}")


def _tried_queue(device: Any) -> Any:
    """A driver lists a processor even if its compiler is too old to know it."""
    cl, word = pyopencl(), np.zeros(1, np.int32)
    with driver_errors():
        queue = cl.CommandQueue(cl.Context([device]))
        buffer = cl.Buffer(queue.context, cl.mem_flags.READ_WRITE, word.nbytes)
        cl.Program(queue.context, _TRIAL).build().trial(queue, (1,), None, buffer)
        cl.enqueue_copy(queue, word, buffer)
    if word[0] != 6 * 7:
        raise ToolError("it gave a wrong result")
    return queue


def _cause(log: str) -> str:
    lines = log.splitlines()
    return next((line for line in lines if "error:" in line), lines[0]).strip()


def describe(device: Any) -> str:
    # Two drivers may differ only in their version.
    return f"{device.name}, {device.platform.name} {device.driver_version}"
