"""A mesh of real routing programs, each node in its own namespaces, on any medium.

A `live_mesh` has one `station` to a node. A station is a `namespace` and a `routing_process`, which
runs one of the `routing_programs`. What joins the stations is handed in: see `medium_interface`.
Nothing here imports a medium.
"""
