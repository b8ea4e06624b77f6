"""nftables through its own library, for changes whose moment matters.

The `nft` command takes tens of milliseconds to start and as long to exit, and its change lands
somewhere in between. Through the library a change takes about one, and is done when it returns.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from operator import call

from manetd.lab.media import MediumError
from manetd.lab.mesh.namespace import Namespace

_ONE_AT_A_TIME = threading.Lock()
"""The library keeps some of its state in globals."""


@cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libnftables.so.1")
    except OSError as error:
        raise MediumError(f"{error}: sudo apt install nftables") from None
    library.nft_ctx_new.restype = ctypes.c_void_p
    library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
    return library


class Nftables:
    """In a node's namespace, or without one in this process's own."""

    def __init__(self, namespace: Namespace | None = None) -> None:
        self._call: Callable[[Callable[[], int]], int] = namespace.call if namespace else call
        with _ONE_AT_A_TIME:
            self._context = ctypes.c_void_p(self._call(lambda: _library().nft_ctx_new(0)))
            _library().nft_ctx_buffer_error(self._context)

    def commit(self, commands: list[str]) -> None:
        """All of them, as one transaction."""
        library, script = _library(), "\n".join(commands).encode()
        with _ONE_AT_A_TIME:
            if self._call(lambda: library.nft_run_cmd_from_buffer(self._context, script)):
                complaint = library.nft_ctx_get_error_buffer(self._context).decode()
                raise MediumError("nftables refused a change: " + complaint.partition("\n")[0])

    def close(self) -> None:
        with _ONE_AT_A_TIME:
            _library().nft_ctx_free(self._context)
