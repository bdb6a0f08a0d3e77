from argparse import Namespace

from beamdsp.commands.console import print_table, printable
from beamdsp.health.doctor import Finding, doctor
from beamdsp.host.cache import cache_root


def main(options: Namespace) -> int:
    findings = doctor()
    print_table([(_verdict(f), f.tool, f"for {f.purpose}", f.detail) for f in findings])
    print(printable(f"Builds are cached in {cache_root()}"))
    return 3 if any(finding.required and not finding.found for finding in findings) else 0


def _verdict(finding: Finding) -> str:
    if finding.found:
        return "ok"
    if finding.required:
        return "BROKEN" if finding.broken else "MISSING"
    return "broken" if finding.broken else "absent"
