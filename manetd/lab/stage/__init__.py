"""Playing a scenario on a live mesh: its timed events, its batteries, and a shell in a node."""
