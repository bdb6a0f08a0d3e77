"""The manual's examples run, page by page, in an empty folder."""

import re
import runpy
import shlex
import subprocess
import tomllib
from pathlib import Path
from unittest.mock import patch

import pytest
from helpers import ROOT, assert_within_bounds, make

import beamdsp
from beamdsp.cli import parser
from beamdsp.models.beam import SIGNALS
from beamdsp.models.blocks.base import BLOCKS
from beamdsp.models.plugins.registry import REGISTERED
from beamdsp.models.stages import KINDS

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLE = re.compile(r"(?ms)^```(toml|c|python|console)\n(.*?)^```")


@pytest.fixture(autouse=True)
def _forget_what_a_page_registers():
    with patch.dict(KINDS), patch.dict(BLOCKS), patch.dict(REGISTERED):
        yield


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(PAGES[p])], ids=lambda p: p.name
)
def test_the_examples_give_what_the_page_shows(page, cli):
    names = {"__name__": "__main__"}
    for language, text in EXAMPLE.findall(PAGES[page]):
        if language == "python":
            exec(text, names)
        elif language != "console":
            Path(text.split()[1]).write_text(text)
        for command, *shown in (part.splitlines() for part in text.split("$ ")[1:]):
            program, *arguments = shlex.split(command)
            if program == "beamdsp":
                done = cli(*arguments)
                assert done.status == 0, done.err
            printed = (
                done.out
                if program == "beamdsp"
                else subprocess.check_output([program, *arguments], text=True)
            )
            assert set(shown) <= set(printed.splitlines())


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text)):
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), (page, path)
            titles = re.findall(r"(?m)^#+ (.*)", PAGES.get(target, ""))
            anchors = [re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in titles]
            assert not anchor or anchor in anchors, (page, anchor)


def test_every_key_flag_and_call_is_in_the_manual():
    (commands,) = (action.choices for action in parser()._actions if action.dest == "command")
    flags = {
        min(a.option_strings, key=len)
        for c in commands.values()
        for a in c._actions
        if a.option_strings
    }
    keys = {key for kind in (*KINDS.values(), *SIGNALS.values()) for key in kind.model_fields}
    words = set(re.findall(r"[\w-]+", "".join(PAGES.values())))
    assert {*commands, *flags, *keys, *KINDS, *SIGNALS, *beamdsp.__all__} - words == {"-h", "-i"}


def test_the_table_of_stages_and_features_is_what_the_code_does():
    page = PAGES[ROOT / "docs/stages.md"]
    script = runpy.run_path(str(ROOT / "scripts/write_features.py"))
    assert "<!-- features -->\n| Kind" in page
    assert script["with_table"](page) == page, "run `make features`"


EXAMPLES_OF_STAGES = re.findall(
    r"(?m)^\| `(\w+)` \| `(.*?)` \| (?:yes|no)", PAGES[ROOT / "docs/stages.md"]
)


def test_every_kind_of_stage_has_an_example():
    assert {kind for kind, _ in EXAMPLES_OF_STAGES} == KINDS.keys()


@pytest.mark.parametrize(("kind", "example"), EXAMPLES_OF_STAGES)
def test_the_example_of_a_stage_is_within_its_bound(kind, example):
    stage = {"kind": kind} | tomllib.loads(f"keys = {{ {example} }}")["keys"]
    fields = ["i", "q"] if kind == "polar" else ["x"]
    assert assert_within_bounds(make(stage, format="Q1.7", channels=4, fields=fields))
