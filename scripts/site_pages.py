"""An MkDocs hook for the site's two made pages: the README, and the API reference."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import beamdsp
from beamdsp import extend

README = Path(__file__).resolve().parent.parent / "README.md"
# The other members of `Design` are the tool's own.
_DESIGN_MEMBERS = "    options:\n      members: [verilog, manifest, lock, core]\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    # A link to a file that is not on the site keeps only its text.
    home = re.sub(r"\[([^]]*)\]\((?!docs/)[^)]*\)", r"\1", README.read_text())
    calls = (f"::: beamdsp.{name}\n" + _DESIGN_MEMBERS * (name == "Design") for name in _names())
    own = (f"::: beamdsp.extend.{name}\n" for name in extend.__all__)
    pages = {
        "index.md": home.replace("](docs/", "]("),
        "reference.md": "\n".join(["# API reference\n", *calls, *own]),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def _names() -> list[str]:
    """The functions, and then the classes."""
    return sorted(beamdsp.__all__, key=lambda name: ("Error" in name, name[0].isupper()))
