from argparse import Namespace

from beamdsp.checkup import doctor
from beamdsp.commands.console import print_table, printable
from beamdsp.host.cache import cache_root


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
