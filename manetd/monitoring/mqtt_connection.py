"""Staying connected to a broker that may be absent, slow or restarting."""

import asyncio
import logging
import random
import socket
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeAlias

import aiomqtt

from manetd.monitoring.mqtt_broker import Broker

KEEPALIVE = 10
"""Seconds. The broker sends the last will after one and a half of these."""
TIMEOUT = 8.0
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0

_SILENT = logging.getLogger(__name__)
_SILENT.disabled = True
_KEEPALIVE_TIMEOUT = 0x8D

_Session: TypeAlias = Callable[[aiomqtt.Client], Coroutine[Any, Any, None]]


class _Client(aiomqtt.Client):
    """aiomqtt tells of a lost connection only to a reader of messages. Other calls time out."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._lost: asyncio.Future[str] = asyncio.Future()

    async def converse(self, session: _Session) -> None:
        """Log in, run `session`, and log out. Raises `MqttError` as soon as the broker is gone."""
        await self.__aenter__()
        work = asyncio.create_task(session(self))
        endings: list[asyncio.Future[Any]] = [work, self._lost]
        try:
            await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
        finally:
            work.cancel()
        if self._lost.done():
            raise aiomqtt.MqttError(self._lost.result())
        work.result()
        await self.__aexit__(None, None, None)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None
    ) -> None:
        super()._on_disconnect(client, userdata, flags, reason_code, properties)
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError("the broker hung up during the login"))
        elif not self._lost.done():
            silent = reason_code == _KEEPALIVE_TIMEOUT
            self._lost.set_result("the keepalive timed out" if silent else "the broker hung up")


async def stay_connected(
    broker: Broker,
    session: _Session,
    on_failure: Callable[[str], None],
    **options: Any,
) -> None:
    """Run `session` on one connection after another, until it returns."""
    loop, pause = asyncio.get_running_loop(), FIRST_PAUSE
    loop.set_exception_handler(_unless_mqtt)
    while True:
        began = loop.time()
        # A client that has failed to connect cannot be used again.
        client = _Client(
            **broker.client_options, **options, keepalive=KEEPALIVE, timeout=TIMEOUT, logger=_SILENT
        )
        try:
            await client.converse(session)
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
