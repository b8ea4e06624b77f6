"""Generic netlink requests that block, with pyroute2 to encode and decode every message.

Only the socket is a plain one. pyroute2's own belongs to the thread that opened it: the blocking
kind fails inside the daemon's event loop, and the asynchronous kind would stall that loop while a
driver works. So each poll, on its worker thread, would have to open a new one. That takes 1.5 ms of
CPU, against 0.45 ms to open ours and ask (`tests.linux.library_costs`), and ours can stay open.
Stations are polled up to 20 times a second. pyroute2 would also choose the port: see `_bind`.
"""

import os
import secrets
import socket
from collections.abc import Iterator
from typing import Any, Self, TypeAlias

from pyroute2.netlink import (
    CTRL_CMD_GETFAMILY,
    GENL_ID_CTRL,
    NLM_F_ACK,
    NLM_F_DUMP,
    NLM_F_REQUEST,
    NLMSG_DONE,
    NLMSG_ERROR,
    ctrlmsg,
    nlmsg,
)
from pyroute2.netlink.marshal import Marshal

NETLINK_GENERIC = 16
TIMEOUT = 10.0

Message: TypeAlias = Any
"""A pyroute2 `genlmsg`. Its `get` takes an attribute's name, in lower case and without prefix."""

_FIRST_PORT = 1 << 30  # above any process id


class _ControllerCommand(ctrlmsg):  # type: ignore[misc]
    prefix = "CTRL_ATTR_"


class _Done(nlmsg):  # type: ignore[misc]
    """The end of a dump. It says whether the dump failed, which pyroute2 would not read."""

    fields = (("error", "i"),)


class Family:
    """One generic netlink family. Every method blocks while the driver works.

    Attributes are passed by name, as `Message.get` takes them. Any thread may call, one at a time.
    Failures are raised as `OSError`.
    """

    def __init__(
        self, name: str, message_class: type[Message], sock: socket.socket | None = None
    ) -> None:
        """Raises `FileNotFoundError` if the kernel lacks it. `sock` may be another namespace's."""
        self._socket = sock or socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_GENERIC)
        self._socket.settimeout(TIMEOUT)
        self._marshal = Marshal()
        self._marshal.msg_map[NLMSG_DONE] = _Done
        self._sequence = 0
        self._address(GENL_ID_CTRL, _ControllerCommand)
        try:
            self._bind()
            (found,) = self.request(CTRL_CMD_GETFAMILY, family_name=name)
        except OSError:
            self.close()
            raise
        self._address(found.get("family_id"), message_class)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def request(self, command: int, /, **attributes: object) -> list[Message]:
        return list(self._exchange(command, NLM_F_ACK, attributes))

    def dump(self, command: int, /, **attributes: object) -> list[Message]:
        return list(self._exchange(command, NLM_F_DUMP, attributes))

    def _bind(self) -> None:
        """The kernel knows the owner of a radio or an interface by port alone, in any namespace.

        The kernel and pyroute2 both derive a port from the process id, which processes in two PID
        namespaces can share. Closing one's socket would then delete the other's interface.
        """
        self._socket.bind((_FIRST_PORT + secrets.randbelow(_FIRST_PORT), 0))

    def _address(self, family: int, message_class: type[Message]) -> None:
        self._id = family
        self._marshal.msg_map[family] = message_class

    def _exchange(
        self, command: int, flags: int, attributes: dict[str, object]
    ) -> Iterator[Message]:
        self._sequence = (self._sequence + 1) & 0xFFFFFFFF
        self._socket.send(self._encode(command, flags, attributes))
        while True:
            for answer in self._marshal.parse(self._socket.recv(65536)):
                if answer["header"]["sequence_number"] != self._sequence:
                    continue  # the late answer to a request that timed out
                if answer["header"]["type"] in (NLMSG_ERROR, NLMSG_DONE):
                    if (code := -answer["error"]) > 0:
                        raise OSError(code, os.strerror(code))
                    return
                yield answer

    def _encode(self, command: int, flags: int, attributes: dict[str, object]) -> bytes:
        message = self._marshal.msg_map[self._id]()
        message["cmd"], message["version"] = command, 1
        message["header"].update(
            type=self._id, flags=NLM_F_REQUEST | flags, sequence_number=self._sequence
        )
        for name, value in attributes.items():
            if not message.valid_nla(full_name := message.name2nla(name)):
                raise TypeError(f"there is no attribute {full_name}")  # pyroute2 would leave it out
            message["attrs"].append([full_name, value])
        message.encode()
        return bytes(message.data)
