"""The docstrings' examples and the notebook run, and the manual builds as a site."""

import doctest
import inspect
import re
import subprocess
import sys

import nbformat
import numpy as np
import pytest
from helpers import ROOT, make
from nbclient import NotebookClient

import beamdsp

PUBLIC = {name: getattr(beamdsp, name) for name in beamdsp.__all__ if "Error" not in name}
PUBLIC["Output.save"] = beamdsp.Output.save


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_the_parameters_the_result_and_an_example_that_runs(name, cli):
    text = inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(PUBLIC[name]):
        arguments, _ = text.split("\nReturns:\n")
        parameters = [key for key in inspect.signature(PUBLIC[name]).parameters if key != "self"]
        assert re.findall(r"(?m)^    \*?(\w+): ", arguments) == parameters
    test = doctest.DocTestParser().get_doctest(text, {"beamdsp": beamdsp, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried
    assert not failed


def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "capture_to_verilog.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [kind for output in outputs for kind in output.get("data", ())]
    assert (shown.count("text/html"), shown.count("image/png")) == (2, 2)
    assert "words match the model" in outputs[-1].text
    assert (tmp_path / "hdl" / "hum_notch.v").exists()


def test_a_notebook_shows_the_graph_and_the_formats_with_text_as_text():
    keys = make({"kind": "fir", "name": "smooth", "taps": [0.5, 0.5], "output": "Q2.9"}).table
    page = beamdsp.load(keys | {"description": "<script>"})._repr_html_()
    assert all(part in page for part in ("<svg", ">smooth<", "x: Q1.15", "x: Q2.9", "&lt;script"))


def test_the_site_builds_with_every_page_and_call(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "reference.html").read_text()
    assert all(f'id="beamdsp.{name}"' in reference for name in beamdsp.__all__)
    assert "make demo" in re.sub(r"<.*?>", "", (tmp_path / "index.html").read_text())
