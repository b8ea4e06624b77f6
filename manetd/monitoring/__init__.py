"""How a node tells people what it is doing."""
