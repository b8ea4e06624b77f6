"""Deciding when to move traffic that still flows: off a low battery, or onto a shorter path."""
