"""A node's side of the testbed medium: the program `manetd agent`, which the lab starts by ssh.

It is two processes. The `worker` carries out the controller's requests with a `node_agent`. The
`guardian` only waits for the worker to end, for whatever reason, and then puts the node back.
"""
