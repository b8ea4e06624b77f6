"""How to reach an MQTT broker. This stays light, so that `manetd check` can use it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import urlsplit

from manetd.files import FileError, read_text

if TYPE_CHECKING:
    import ssl

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = "must be mqtt://HOST[:PORT], mqtts://HOST[:PORT] or unix:PATH"
MAX_CREDENTIAL_BYTES = 4096


@dataclass(frozen=True)
class Broker:
    url: str
    host: str
    port: int
    """0 for a Unix socket, whose path is `host`."""
    credentials: tuple[str, str] | None = field(default=None, repr=False)
    tls: "ssl.SSLContext | None" = None

    @classmethod
    def load(
        cls, url: str, credentials: Path | None, ca: Path | None, certificate: Path | None
    ) -> Self:
        """Raises `FileError`. No message quotes the URL or a file, which may hold a password."""
        host, port = parse_url(url)
        secure = url.lower().startswith("mqtts:")
        if (ca or certificate) and not secure:
            raise FileError("must begin mqtts:// for certificates to be of use", "mqtt")
        login = _read_credentials(credentials) if credentials else None
        if not secure:
            return cls(url, host, port, login)

        from manetd.monitoring.mqtt_tls import client_context

        return cls(url, host, port, login, client_context(host, ca, certificate))

    @property
    def client_options(self) -> dict[str, Any]:
        """For `aiomqtt.Client`."""
        options: dict[str, Any] = {"hostname": self.host, "tls_context": self.tls}
        if self.credentials:
            options["username"], options["password"] = self.credentials
        return options | ({"port": self.port} if self.port else {"transport": "unix"})


def parse_url(url: str) -> tuple[str, int]:
    if url.startswith("unix:/") and url.isprintable():
        return url.removeprefix("unix:"), 0
    if "@" in url:
        raise FileError("must not hold a user or a password; use mqtt_credentials", "mqtt")
    try:
        parts = urlsplit(url)
        port = parts.port
        (parts.hostname or "").encode("idna")
    except ValueError:
        raise FileError(_FORM, "mqtt") from None
    extra = parts.path.strip("/") or parts.query or parts.fragment or not url.isprintable()
    if parts.scheme not in _PORTS or not parts.hostname or extra or port == 0:
        raise FileError(_FORM, "mqtt")
    return parts.hostname, port or _PORTS[parts.scheme]


def _read_credentials(path: Path) -> tuple[str, str]:
    text = read_text(path, MAX_CREDENTIAL_BYTES).strip("\n")
    user, colon, password = text.partition(":")
    if not (user and colon) or "\n" in text:
        raise FileError("must hold one line, USER:PASSWORD", file=str(path))
    return user, password
