"""`manetd decode`: the control messages in a capture."""

from pathlib import Path

import click

from manetd.cli.check import file_errors
from manetd.cli.help_page import Command
from manetd.monitoring.event_records import as_json, as_words

_HEADING = ("time", "sender", "to", "kind")


@click.command(
    cls=Command, examples=["manetd decode air.pcap --no-hellos", "manetd decode air.pcap --json"]
)
@click.argument("capture", type=Path)
@click.option("--json", "json_lines", is_flag=True, help="Print each message as one line of JSON.")
@click.option(
    "--no-hellos",
    is_flag=True,
    help="Leave out hellos, echoes, link probes and the answers to probes.",
)
def decode(capture: Path, json_lines: bool, no_hellos: bool) -> None:
    """Print the routing messages in a packet capture.

    CAPTURE is a pcap or pcapng file of Ethernet or radiotap frames, as tcpdump or `manetd lab run
    --pcap` writes it. Each line gives the seconds since the first message, the sender, the
    receiver, the message type and its fields. AODV's RREQ, RREP and RERR appear as request, reply
    and error. An echo probe is from and to its sender, and comes back with its TTL one lower.
    """
    from manetd.monitoring.pcap_decoding import (
        read_messages,  # slow to load, and not needed for --help
    )

    first = None
    with file_errors():
        for record in read_messages(capture):
            first = record["time"] if first is None else first
            if no_hellos and record["kind"] in ("hello", "probe", "probe_ack", "echo"):
                continue
            heading = "{:10.6f}  {sender} > {to}  {kind}".format(record["time"] - first, **record)
            click.echo(as_json(record) if json_lines else f"{heading} {as_words(record, _HEADING)}")
    if first is None:
        click.echo("The capture holds no routing message.", err=True)
