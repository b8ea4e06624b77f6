"""The page, the state and history that it polls, the metrics, and the subscription behind them."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial
from ipaddress import ip_address
from pathlib import Path

import aiomqtt
from aiohttp import web

from manetd.monitoring.dashboard.charge_history import SPANS
from manetd.monitoring.dashboard.mesh_picture import MAX_NODES, Picture
from manetd.monitoring.dashboard.metrics import as_metrics
from manetd.monitoring.mqtt_broker import Broker
from manetd.monitoring.mqtt_connection import stay_connected

PAGE = Path(__file__).with_name("page")
TOPICS = ("manetd/+/status", "manetd/+/event")
QUIET = 10.0
"""Seconds without a first message, after which the dashboard says what may be wrong."""
_NOTHING_COMES = (
    "no node's status has come. Either none publishes, or this user may not read manetd/#: "
    "with an acl_file, mosquitto grants every subscription and then withholds the messages"
)
_FIRST_REFUSAL_CODE = 0x80
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


async def serve(broker: Broker, host: str, port: int, say: Callable[[str], None]) -> None:
    """Until cancelled. Raises `OSError` if it cannot listen."""
    picture = Picture()
    runner = web.AppRunner(_application(picture, _is_loopback(host), say), access_log=None)
    await runner.setup()
    expiry = asyncio.create_task(_expire(picture))
    try:
        await web.TCPSite(runner, host, port).start()
        bound, port = runner.addresses[0][:2]
        say(f"serving http://{f'[{bound}]' if ':' in bound else bound}:{port}/")

        def on_failure(problem: str) -> None:
            if problem != picture.problem:
                say(f"error: cannot use the broker at {broker.url}: {problem}")
            picture.lose_broker(problem)

        session = partial(_listen, picture, say)
        await stay_connected(
            broker, session, on_failure, max_queued_incoming_messages=4 * MAX_NODES
        )
    finally:
        expiry.cancel()
        await runner.cleanup()


async def _expire(picture: Picture) -> None:
    while True:
        await asyncio.sleep(1)
        picture.expire()


async def _listen(picture: Picture, say: Callable[[str], None], client: aiomqtt.Client) -> None:
    for topic in TOPICS:
        (answer,) = await client.subscribe(topic)
        if (answer if isinstance(answer, int) else answer.value) >= _FIRST_REFUSAL_CODE:
            raise aiomqtt.MqttError(f"it refused the subscription to {topic}; check its ACL")
    picture.problem = None
    say("connected to the broker")
    hint = asyncio.get_running_loop().call_later(QUIET, say, _NOTHING_COMES)
    try:
        async for message in client.messages:
            hint.cancel()
            payload = message.payload if isinstance(message.payload, bytes) else b""
            picture.take(message.topic.value, payload, time.time(), retained=message.retain)
            await asyncio.sleep(0)
    finally:
        hint.cancel()


def _application(picture: Picture, private: bool, say: Callable[[str], None]) -> web.Application:
    viewed = False

    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        # A web site can point its own name at 127.0.0.1, and so read what only we should.
        name = request.host.rpartition(":")[0] if ":" in request.host else request.host
        if private and not _is_loopback(name.strip("[]")):
            raise web.HTTPForbidden(text="use localhost, or start the dashboard with --listen")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def index(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(PAGE / "index.html")

    async def state(_: web.Request) -> web.StreamResponse:
        nonlocal viewed
        if not viewed:
            viewed = True
            say("the page is open")
        known = {"nodes": list(picture.nodes.values()), "events": list(picture.events)}
        return web.json_response({"now": time.time(), "problem": picture.problem, **known})

    async def history(request: web.Request) -> web.StreamResponse:
        span, spans = request.query.get("span"), [str(each) for each in SPANS]
        if span and span not in spans:
            raise web.HTTPBadRequest(text=f"span must be one of {', '.join(spans)}")
        return web.json_response(picture.charges.describe(time.time(), int(span) if span else None))

    async def metrics(_: web.Request) -> web.StreamResponse:
        kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=as_metrics(picture).encode(), headers=kind)

    application = web.Application(middlewares=[guard])
    pages = [web.get("/", index), web.get("/state.json", state), web.get("/metrics", metrics)]
    application.add_routes([*pages, web.get("/history.json", history), web.static("/page", PAGE)])
    return application


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
