"""The top layer: it wires the parts together, and dispatches events and notices to them."""

from manetd.protocol.node.node import Node

__all__ = ["Node"]
