"""The layers of the core, which are the folders of `manetd/protocol`."""

LAYERS = ["base", "tables", "sensing", "aodv", "repair", "policy", "node"]
"""From the bottom up."""
