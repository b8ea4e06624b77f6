"""The event loop: it queues events for the protocol core, and carries out the actions."""
