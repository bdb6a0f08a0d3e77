from argparse import Namespace

from ..checkup import doctor
from ..models.host.cache import cache_root
from .console import print_table, printable


def main(options: Namespace) -> int:
    findings = doctor()
    rows = [
        (
            "ok" if f.found else "MISSING" if f.required else "absent",
            f.tool,
            f"for {f.purpose}",
            f.detail,
        )
        for f in findings
    ]
    print_table(rows)
    print(printable(f"Builds are cached in {cache_root()}"))
    return 3 if any(finding.required and not finding.found for finding in findings) else 0
