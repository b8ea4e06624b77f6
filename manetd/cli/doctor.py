"""`manetd doctor`: can this machine route, and if not, what would mend it?"""

import json
from dataclasses import asdict
from pathlib import Path

import click

from manetd.cli.check import BadInput, checked_config, config_option, given
from manetd.cli.daemon_query import aligned, cell, json_option, socket_option
from manetd.cli.help_page import Command


@click.command(
    cls=Command,
    examples=[
        "manetd doctor",
        "manetd doctor --interface wlan0 --cell ridge --address 10.0.0.7/24",
    ],
)
@click.option(
    "--interface",
    "-i",
    metavar="IF",
    multiple=True,
    help="Check this interface. Repeat the option for further ones. The default is those in the "
    "config file, or else every Wi-Fi interface.",
)
@config_option
@click.option(
    "--cell", metavar="NAME", help="Assume that `manetd run` will join this IBSS (ad hoc network)."
)
@click.option("--address", metavar="CIDR", help="Assume that `manetd run` will set this address.")
@click.option(
    "--battery",
    metavar="SOURCE",
    help="Check this battery source, instead of the one in the config file.",
)
@click.option(
    "--report",
    type=Path,
    metavar="FILE",
    help="Also save what a bug report needs in this text file, with no key or password in it. "
    "That works even if the config is invalid or the daemon is down.",
)
@socket_option
@json_option
def doctor(path: Path | None, report: Path | None, as_json: bool, **flags: object) -> None:
    """Check whether this machine can route, and say how to fix it.

    The checks cover privileges, the kernel, the Wi-Fi driver, rfkill, NetworkManager,
    wpa_supplicant, the firewall and the battery source. On a Raspberry Pi with no battery reading,
    they name the UPS board that seems to be fitted. Nothing is changed. The exit status is 1 if
    the machine cannot route.
    """
    from manetd.daemon.doctor import bug_report, examine  # slow to load, and not needed for --help

    if report:
        text, findings = bug_report.gather(path, given(flags))
        _save(report, text)
        checked_config(path, flags)  # A mistake in it is an error still.
    else:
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


def _save(report: Path, text: str) -> None:
    try:
        report.write_text(text, encoding="utf-8")
    except OSError as error:
        raise BadInput(f"--report: cannot write {cell(report)}: {error.strerror}") from None
    click.echo(f"The report is in {cell(report)}. Read it before you publish it.", err=True)
