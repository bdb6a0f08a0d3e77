"""The designs that come with beamdsp."""

import os
import tomllib
from importlib import resources
from pathlib import Path

from beamdsp.models.errors import unknown


def _shipped() -> dict[str, Path]:
    files = sorted(resources.files("beamdsp.designs").iterdir(), key=lambda file: file.name)
    return {Path(f.name).stem: Path(str(f)) for f in files if f.name.endswith(".toml")}


def list_designs() -> dict[str, str]:
    """The designs that come with beamdsp. Any call that takes a design takes their names.

    Returns:
        The description of each, by name.

    Examples:
        >>> beamdsp.list_designs()["tune_notch"]
        'Three-tap notch for a 20 kHz disturbance that folds to 2.6 kHz'
    """
    return {
        name: tomllib.loads(path.read_text("utf-8")).get("description", "")
        for name, path in _shipped().items()
    }


def find_design(design: str | os.PathLike[str]) -> Path:
    """The file at that path, or else the shipped design of that name."""
    path, text, shipped = Path(design), os.fspath(design), _shipped()
    if os.path.isfile(path) or path.suffix or len(path.parts) > 1:
        return path
    if text in shipped:
        return shipped[text]
    if os.path.isfile(f"{text}.toml"):
        return Path(f"{text}.toml")
    raise unknown("design", text, shipped)
