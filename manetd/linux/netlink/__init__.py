"""The netlink protocols, with nothing in them about routing a mesh."""
