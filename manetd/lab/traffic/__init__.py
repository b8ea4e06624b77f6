"""Sending traffic over a live mesh, and recording its control messages and route changes."""
