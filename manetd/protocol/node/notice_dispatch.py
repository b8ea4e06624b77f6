"""Turning what the parts have posted into the list of actions that the driver gets.

Parts post actions and notices to one outbox. When a handler has returned, each notice there goes
to its subscribers, and is replaced by what they post in turn. Two things follow:

- No part runs underneath its own caller, so none has to be ready for re-entry.
- Actions keep the order of their causes. A part that admits a route and then sends an RREP posts
  `RouteInstalled` and then `Send`. So `InstallRoute`, which answers the first, precedes the RREP
  that invites traffic: install, then announce.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from manetd.protocol.base.actions import Action
from manetd.protocol.base.context import Notice

Subscribers: TypeAlias = Mapping[type[Notice], Sequence[Callable[[Any], None]]]


class Dispatcher:
    def __init__(self, outbox: list[Action | Notice], subscribers: Subscribers) -> None:
        self._outbox = outbox
        self._subscribers = subscribers
        self._actions: list[Action] = []

    def drain(self) -> None:
        """Empty the outbox. Call this between handlers, never from within one.

        It does re-enter itself, once for each notice that leads to another. The chain is short,
        because a notice only goes to parts above the one that posts it.
        """
        outbox = self._outbox
        posted = outbox.copy()
        outbox.clear()
        for item in posted:
            if isinstance(item, Notice):
                for handler in self._subscribers[type(item)]:
                    handler(item)
                    if outbox:
                        self.drain()
            else:
                self._actions.append(item)

    def take_actions(self) -> list[Action]:
        if self._outbox:
            self.drain()
        actions, self._actions = self._actions, []
        return actions
