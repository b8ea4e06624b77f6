"""One node of the mesh, without I/O.

`node.Node` takes an event and the time, and returns actions. It opens nothing, reads no clock
and is handed its randomness, so the daemon and the simulator drive the very same code.
"""
