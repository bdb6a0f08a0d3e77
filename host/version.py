"""The version of beamdsp, which every generated file names."""

VERSION = "0.2.0"
MAKER = f"beamdsp {VERSION}"
