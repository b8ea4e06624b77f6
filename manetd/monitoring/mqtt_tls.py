"""TLS to an MQTT broker. It accepts the certificates that mosquitto's manual makes.

`man mosquitto-tls` makes a CA with no key usage, and certificates with no extensions at all. The
broker's name or address is then only in the common name.
"""

import ssl
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Any

from manetd.files import FileError


def client_context(host: str, ca: Path | None, certificate: Path | None) -> ssl.SSLContext:
    """It verifies the broker's chain, and that its certificate is for `host`."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise FileError(f"gives no PEM certificate: {error.strerror}", file=str(ca)) from None
    # Python 3.13 sets this flag, which demands the extensions of RFC 5280.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if _as_address(host):
        context.check_hostname, context.sslsocket_class = False, _AddressCheckingSocket
    try:
        if certificate:
            context.load_cert_chain(certificate, password="")
    except OSError as error:
        problem = f"gives no PEM certificate with its unencrypted key: {error.strerror}"
        raise FileError(problem, file=str(certificate)) from None
    return context


class _AddressCheckingSocket(ssl.SSLSocket):
    """OpenSSL falls back on the common name for a host name, but not for an IP address."""

    def do_handshake(self, block: bool = False) -> None:
        super().do_handshake(block)
        certificate: Any = self.getpeercert()
        if alternatives := certificate.get("subjectAltName"):
            names = [name for kind, name in alternatives if kind == "IP Address"]
        else:
            subject = (pair for part in certificate["subject"] for pair in part)
            names = [name for kind, name in subject if kind == "commonName"]
        if ip_address(self.server_hostname or "") not in map(_as_address, names):
            self.close()
            problem = f"certificate verify failed: it is not valid for {self.server_hostname}"
            raise ssl.SSLCertVerificationError(ssl.SSL_ERROR_SSL, problem)


def _as_address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(text)
    except ValueError:
        return None
