"""The checksum of IP headers and of ICMP messages."""


def checksum(data: bytes) -> int:
    """RFC 1071. A ones' complement sum of 16-bit words is the whole number modulo 0xFFFF."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF
