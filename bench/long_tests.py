"""The tests that take too long for CI."""

import subprocess
import sys

from common import DOCS


def main() -> None:
    command = [sys.executable, "-m", "pytest", "-n", "auto", "--dist", "worksteal", "-m", "long"]
    if status := subprocess.call(command, cwd=DOCS.parent):
        sys.exit(status)
