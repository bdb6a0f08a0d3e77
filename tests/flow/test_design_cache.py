"""A cached design cannot be told from a fresh one, and a broken cache does no harm."""

import pickle
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from helpers import make, table

import beamdsp
from beamdsp import design as design_module
from beamdsp.designfile import cache
from beamdsp.designfile.lock import design_text
from beamdsp.host import cache as host_cache
from beamdsp.models.stages import KINDS

FIR = {"kind": "fir", "taps": [0.31, 0.52, 0.17]}
NOTCH = {"kind": "notch", "frequency": 50, "radius": 0.9}
LIMIT = {"kind": "threshold", "above": 0.1, "tunable": True, "from": "input"}
PEAK = {"kind": "peak", "window": {"length": 8, "period": 16}, "tunable": True}


def partly_pinned():
    keys = tomllib.loads(make(FIR | {"output_bits": 18}, NOTCH).lock)
    del keys["stage"][1]["pinned"]
    return keys


DESIGNS = {
    "merged, with advice": lambda: table(FIR, FIR | {"output": "Q0.15"}),
    "look-ahead": lambda: table(NOTCH, rate=1000, hardware={"lanes": 2}),
    "registers": lambda: (
        table(NOTCH, PEAK, LIMIT) | {"outputs": {"y": "peak", "alarm": "threshold"}}
    ),
    "many design bits": lambda: table(NOTCH, format="Q1.120"),
    "partly pinned": partly_pinned,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BEAMDSP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "IS_ON", True)
    monkeypatch.setattr(cache, "LEAST_SECONDS", 0)
    return tmp_path / "cache" / "designs"


@pytest.fixture
def sizings(monkeypatch):
    calls, sized = [], design_module.sized_for
    monkeypatch.setattr(design_module, "sized_for", lambda *a: calls.append(a) or sized(*a))
    return calls


@pytest.mark.parametrize("keys", DESIGNS.values(), ids=DESIGNS)
def test_a_cached_design_is_like_a_fresh_one(keys, monkeypatch):
    keys = keys()
    fresh = beamdsp.load(keys)
    monkeypatch.setattr(design_module, "sized_for", None)
    cached = pickle.loads(pickle.dumps(beamdsp.load(keys)))

    def facts(design):
        stages = [(s.stage, s.stage.model_fields_set, s.is_pinned) for s in design.chain.stages]
        return stages, design.chain.reasons, design.port_manifest, design.lock

    assert facts(cached) == facts(fresh)


def test_a_second_check_builds_no_core_and_tries_no_advice(cli, monkeypatch, tmp_path):
    keys = table(FIR | {"output": "Q0.15"}, rate="5 GHz", hardware={"clock": "5 GHz"})
    (tmp_path / "d.toml").write_text(design_text(keys))
    first = [cli("check", "d.toml", *flags) for flags in ([], ["--json"])]
    assert "would hold it" in first[0].err
    assert "needs a clock" in first[0].err
    for name in ("sized_for", "Core", "oversize"):
        monkeypatch.setattr(design_module, name, None)
    monkeypatch.setattr("beamdsp.models.chain.advice.warnings", None)
    assert [cli("check", "d.toml", *flags) for flags in ([], ["--json"])] == first


def test_the_key_covers_files_hardware_and_the_program(sizings, tmp_path, monkeypatch):
    taps = tmp_path / "taps.txt"
    keys = table({"kind": "fir", "file": str(taps)})
    taps.write_text("0.3\n0.5\n")
    beamdsp.load(keys)
    beamdsp.load(keys)
    assert len(sizings) == 1
    taps.write_text("0.3\n0.6\n")
    beamdsp.load(keys)
    beamdsp.load(keys | {"hardware": {"family": "xc7"}})
    monkeypatch.setattr(cache, "_PROGRAM", ["another"])
    beamdsp.load(keys)
    assert len(sizings) == 4


def test_a_changed_copy_does_not_get_the_original_s_manifest():
    design = make(FIR)
    assert design.manifest["backpressure"] is False
    hardware = design.hardware.model_copy(update={"backpressure": True})
    assert replace(design, hardware=hardware).manifest["backpressure"] is True


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: data.replace(b'"codes": [', b'"codes": [1'),
        lambda data: b"\xff" + data,
    ],
)
def test_a_damaged_entry_is_replaced(damage, folder, sizings):
    lock = make(FIR).lock
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert make(FIR).lock == make(FIR).lock == lock
    assert len(sizings) == 2


def test_a_cache_that_cannot_be_written_is_left_alone(folder):
    folder.parent.write_text("a file in the place of the folder")
    assert make(FIR).manifest["error_bound_lsb"]["x"] < 1


def test_a_quick_design_is_not_stored(folder, monkeypatch):
    monkeypatch.setattr(cache, "LEAST_SECONDS", 3600)
    assert make(FIR).manifest
    assert not folder.exists()


def test_a_design_with_a_kind_from_outside_is_not_stored(folder, monkeypatch):
    class Outside(KINDS["fir"]):
        pass

    monkeypatch.setitem(KINDS, "fir", Outside)
    assert make(FIR).manifest
    assert not folder.exists()


def test_the_cache_keeps_to_its_size(folder, monkeypatch):
    monkeypatch.setattr(host_cache, "MOST_TEXT_BYTES", 5000)
    for number in range(20):
        host_cache.remember("designs", str(number), "x" * 1000)
    assert 4000 < sum(path.stat().st_size for path in folder.iterdir()) <= 5000


def test_a_reader_among_writers_gets_a_whole_entry():
    texts = [letter * 200_000 for letter in "abcd"]

    def use(text):
        host_cache.remember("designs", "shared", text)
        return host_cache.recall("designs", "shared")

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(use, texts * 10)) <= set(texts)
