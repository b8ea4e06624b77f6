"""Staying connected to a broker that may be absent, slow or restarting."""

import asyncio
import logging
import random
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from manetd.monitoring.mqtt_broker import Broker

KEEPALIVE = 10
"""Seconds. The broker sends the last will after one and a half of these."""
TIMEOUT = 8.0
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0

_SILENT = logging.getLogger(__name__)
_SILENT.disabled = True


async def stay_connected(
    broker: Broker,
    session: Callable[[aiomqtt.Client], Awaitable[None]],
    on_failure: Callable[[str], None],
    **options: Any,
) -> None:
    """Run `session` on one connection after another, until it returns."""
    loop, pause = asyncio.get_running_loop(), FIRST_PAUSE
    loop.set_exception_handler(_unless_mqtt)
    while True:
        began = loop.time()
        # A client that has failed to connect cannot be used again.
        client = aiomqtt.Client(
            **broker.client_options, **options, keepalive=KEEPALIVE, timeout=TIMEOUT, logger=_SILENT
        )
        try:
            await client.__aenter__()
            await session(client)
            await client.__aexit__(None, None, None)
        except (aiomqtt.MqttError, OSError) as error:
            on_failure(str(error.__cause__ or error))
        else:
            return
        finally:
            _hang_up(client)
        pause = FIRST_PAUSE if loop.time() - began > LONGEST_PAUSE else pause
        await asyncio.sleep(pause * random.uniform(0.5, 1))  # so that a fleet returns out of step
        pause = min(2 * pause, LONGEST_PAUSE)


def _hang_up(client: aiomqtt.Client) -> None:
    """aiomqtt leaves the socket open after a timeout; and a polite goodbye would void the will."""
    if isinstance(sock := client._client.socket(), socket.socket):
        with suppress(OSError):
            socket.socket.shutdown(sock, socket.SHUT_RDWR)


def _unless_mqtt(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A client that was given up on leaves its error in a future that nobody awaits."""
    if not isinstance(context.get("exception"), aiomqtt.MqttError):
        loop.default_exception_handler(context)
