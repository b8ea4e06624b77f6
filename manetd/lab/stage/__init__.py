"""Playing a scenario on a live mesh, whatever its medium.

`scenario_stage` builds the mesh, sends the flows and makes the record. `event_director` carries out
the timed events. `interactive_run` adds the user's shell in a node.
"""
