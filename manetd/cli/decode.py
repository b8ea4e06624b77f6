"""`manetd decode`: the control messages in a capture."""

import sys
from importlib.resources import files
from pathlib import Path

import click

from manetd.cli.check import file_errors
from manetd.cli.help_page import Command
from manetd.monitoring.event_records import as_json, as_words
from manetd.monitoring.pcap.omissions import Omissions
from manetd.monitoring.pcap_decoding import read_messages, read_stream

_NOT_AS_WORDS = ("time", "sender", "to", "kind", "frame", "type", "packet")


def _print_dissector(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        click.echo((files("manetd.monitoring") / "manetd.lua").read_bytes(), nl=False)
        context.exit()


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
@click.option(
    "--dissector",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_dissector,
    help="Print the Lua dissector that shows manetd's messages in Wireshark, and exit.",
)
def decode(capture: Path, json_lines: bool, no_hellos: bool) -> None:
    """Print the routing messages in a packet capture.

    CAPTURE is a pcap or pcapng file, which may be compressed with gzip, or - for standard input.
    Each line gives the seconds since the first message, the sender, the receiver, the message type
    and its fields. AODV's RREQ, RREP and RERR appear as request, reply and error. An echo probe is
    from and to its sender, and comes back with its TTL one lower. Frames that cannot be read are
    counted on standard error.
    """
    omissions, first = Omissions(), None
    if capture == Path("-"):
        name = "standard input"
        records = read_stream(sys.stdin.buffer, name, omissions)
    else:
        name, records = click.format_filename(capture), read_messages(capture, omissions)
    with file_errors():
        for record in records:
            first = record["time"] if first is None else first
            if no_hellos and record["kind"] in ("hello", "probe", "probe_ack", "echo"):
                continue
            heading = "{:10.6f}  {sender} > {to}  {kind}".format(record["time"] - first, **record)
            words = as_words(record, _NOT_AS_WORDS)
            click.echo(as_json(record) if json_lines else f"{heading} {words}")
    for sentence in omissions.sentences():
        click.echo(f"{name}: {sentence}", err=True)
    if first is None:
        click.echo("The capture holds no routing message.", err=True)
