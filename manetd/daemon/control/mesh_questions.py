"""The control socket's `nodes` and `trace`, which the core answers by asking the mesh."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any

from manetd.daemon.control.control_client import ControlError
from manetd.daemon.control.control_server import Survey
from manetd.files import suggest
from manetd.files.file_error import quote
from manetd.wire.address import Address, Prefix, parse_address
from manetd.wire.node_names import plain_name


class MeshQuestions:
    def __init__(
        self, ask: Callable[[Address | None], Awaitable[Any]], prefix: Callable[[], Prefix]
    ) -> None:
        self._ask = ask
        self._prefix = prefix

    @property
    def surveys(self) -> dict[str, Survey]:
        return {"nodes": lambda _: self._ask(None), "trace": self._trace}

    async def _trace(self, request: Mapping[str, object]) -> object:
        node = request.get("node")
        if not isinstance(node, str):
            raise ControlError('trace needs a "node": its name or its address')
        address = await self._address_of(node)
        if address not in self._prefix():
            raise ControlError(f"{node} is not in the mesh, {self._prefix()}")
        return await self._ask(address)

    async def _address_of(self, node: str) -> Address:
        with suppress(ValueError):
            return parse_address(node)
        nodes, name = await self._ask(None), plain_name(node).casefold()
        named = [each["address"] for each in nodes if (each["name"] or "").casefold() == name]
        if len(named) > 1:
            choices = ", ".join(named[:8])
            raise ControlError(f"several nodes are called {quote(node)}; give one of {choices}")
        if not named:
            names = [each["name"] for each in nodes if each["name"]]
            raise ControlError(f"no node is called {quote(node)}; {suggest(node, names)}")
        return parse_address(named[0])
