"""`manetd dashboard`: a live map of the mesh, and its metrics."""

import asyncio
import os
import re
import signal
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import click

from manetd.cli.broker_options import broker_login_options
from manetd.cli.check import file_errors
from manetd.cli.help_page import Command
from manetd.monitoring.mqtt_broker import Broker


def _host_and_port(_context: object, _option: object, text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})", text)
    if not found or int(found[2]) > 65535:
        raise click.BadParameter("must be [HOST:]PORT, such as 0.0.0.0:8654")
    return found[1] or "127.0.0.1", int(found[2])


@click.command(
    cls=Command,
    examples=[
        "manetd dashboard --mqtt mqtt://10.0.0.1",
        "manetd dashboard --mqtt mqtts://10.0.0.1 --mqtt-ca ca.pem --listen 9000",
    ],
)
@click.option(
    "--mqtt",
    "url",
    metavar="URL",
    required=True,
    help="Subscribe to this MQTT broker: mqtt://HOST[:PORT], mqtts://HOST[:PORT] or unix:PATH.",
)
@broker_login_options
@click.option(
    "--listen",
    metavar="[HOST:]PORT",
    default="127.0.0.1:8654",
    show_default=True,
    callback=_host_and_port,
    help="Serve HTTP at this address. The page has no login, so anyone who can reach the address"
    " can see it.",
)
def dashboard(
    url: str,
    mqtt_credentials: Path | None,
    mqtt_ca: Path | None,
    mqtt_certificate: Path | None,
    listen: tuple[str, int],
) -> None:
    """Serve a live map of the mesh, and Prometheus metrics.

    The data comes from the MQTT broker to which the nodes publish (see `manetd run --mqtt`). The
    map is at / and the metrics are at /metrics. Ctrl-C stops the server.
    """
    with file_errors():
        broker = Broker.load(url, mqtt_credentials, mqtt_ca, mqtt_certificate)
    if missing := [name for name in ("aiohttp", "prometheus_client") if not find_spec(name)]:
        raise click.ClickException(
            f"the dashboard needs {' and '.join(missing)}: pip install 'manetd[dashboard]'"
        )

    from manetd.monitoring.dashboard.http_server import serve

    signal.signal(signal.SIGTERM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(serve(broker, *listen, partial(click.echo, err=True)))
    except OSError as error:
        raise click.ClickException(f"cannot listen on {listen[0]}: {error.strerror}") from None
