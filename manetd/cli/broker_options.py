"""The options with which `manetd run` and `manetd dashboard` log in to an MQTT broker."""

from collections.abc import Callable
from pathlib import Path

import click

_HELP = {
    "--mqtt-credentials": "Log in to the broker with the USER:PASSWORD in this file.",
    "--mqtt-ca": "Verify the broker against this PEM CA certificate, instead of the system's CAs.",
    "--mqtt-certificate": "Present the TLS client certificate in this PEM file, which must also "
    "hold its unencrypted key.",
}


def broker_login_options(command: Callable[..., None]) -> Callable[..., None]:
    for flag, text in reversed(_HELP.items()):
        command = click.option(flag, type=Path, metavar="FILE", help=text)(command)
    return command
