"""Small bounds that many parts share."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class TokenBucket:
    """Allows `rate` things a second, and `burst` at once."""

    __slots__ = ("_burst", "_filled", "_rate", "_tokens")

    def __init__(self, rate: float, burst: float) -> None:
        self._rate = rate
        self._burst = self._tokens = burst
        self._filled = float("-inf")

    def take(self, now: float, amount: float = 1) -> bool:
        tokens = self._tokens + (now - self._filled) * self._rate
        if tokens > self._burst:
            tokens = self._burst
        self._filled = now
        allowed = tokens >= amount
        self._tokens = tokens - amount if allowed else tokens
        return allowed


class Recent(Generic[K, V]):
    """Remembers at most `limit` things, each for `lifetime` seconds. The oldest goes first."""

    def __init__(self, lifetime: float, limit: int) -> None:
        self._lifetime = lifetime
        self._limit = limit
        self._entries: OrderedDict[K, tuple[float, V]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[K]:
        """It may include keys whose time has run out."""
        return iter(self._entries)

    def put(self, key: K, value: V, now: float) -> None:
        entries = self._entries
        entries[key] = (now + self._lifetime, value)
        entries.move_to_end(key)
        while len(entries) > self._limit or next(iter(entries.values()))[0] <= now:
            entries.popitem(last=False)

    def get(self, key: K, now: float) -> V | None:
        entry = self._entries.get(key)
        return entry[1] if entry and entry[0] > now else None

    def pop(self, key: K, now: float) -> V | None:
        entry = self._entries.pop(key, None)
        return entry[1] if entry and entry[0] > now else None


class Backoff(Generic[K]):
    """Allows each thing at once, and again after a pause that doubles up to `longest` seconds.

    A thing that has not been asked for in twice that time starts over.
    """

    def __init__(self, first: float, longest: float, limit: int) -> None:
        self._first = first
        self._longest = longest
        self._pauses: Recent[K, tuple[float, float]] = Recent(2 * longest, limit)

    def take(self, key: K, now: float) -> bool:
        until, pause = self._pauses.get(key, now) or (now, self._first / 2)
        if now < until:
            return False
        pause = min(2 * pause, self._longest)
        self._pauses.put(key, (now + pause, pause), now)
        return True
