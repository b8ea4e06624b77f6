"""`manetd doctor`: can this machine route, and if not, what would mend it?"""

import json
from dataclasses import asdict
from pathlib import Path

import click

from manetd.cli.check import checked_config
from manetd.cli.daemon_query import aligned, cell, json_option
from manetd.daemon.config.config_file import DEFAULT_FILE


@click.command()
@click.option("--interface", "-i", metavar="IF", help="[default: the config's, or all Wi-Fi]")
@click.option("--config", "path", type=Path, metavar="FILE", help=f"[default: {DEFAULT_FILE}]")
@click.option("--cell", metavar="NAME", help="The cell that `run` will join.")
@click.option("--address", metavar="CIDR", help="The address that `run` will set.")
@click.option("--battery", metavar="SOURCE", help="[default: the config's]")
@json_option
def doctor(path: Path | None, as_json: bool, **flags: str | None) -> None:
    """Check this machine, and give the fix for each finding. Exits with 1 if it cannot route."""
    from manetd.daemon.doctor import examine  # slow to load, and not needed for --help

    findings = list(examine(checked_config(path, flags)))
    lines: list[tuple[str, str, str]] = []
    for finding in findings:
        verdict = "FAIL" if finding.verdict == "fail" else finding.verdict
        lines.append((verdict, finding.check, cell(finding.text)))
        if finding.fix:
            lines.append(("", "", f"fix: {finding.fix}"))
    click.echo(json.dumps(list(map(asdict, findings)), indent=2) if as_json else aligned(lines))
    if any(finding.verdict == "fail" for finding in findings):
        raise SystemExit(1)
