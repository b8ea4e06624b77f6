"""Ways for a test to stand between a simulated host and its core."""

from unittest.mock import patch

from manetd.protocol.base import events


def told(simulation, node, kind):
    """The list fills with (time, event) as the node is told events of this kind."""
    seen = []

    def hook(host, event, _):
        if host.name == node and isinstance(event, kind):
            seen.append((simulation.now, event))

    simulation.after_event.append(hook)
    return seen


def carry_out(simulation, node, action):
    """Have the host act as if its core had asked for this."""
    with patch.object(simulation[node].core, "handle", lambda *_: [action]):
        simulation[node].tell(events.Tick())
