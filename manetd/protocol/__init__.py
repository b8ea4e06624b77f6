"""One node of the mesh, without I/O.

`node.Node` takes an event and the time, and returns actions. It opens nothing, reads no clock
and is handed its randomness, so the daemon and the simulator drive the very same code.

There is a folder to a layer. From the top:

    node     builds the parts, and dispatches events, messages and notices to them
    policy   decides when to move traffic that still flows
    repair   moves a route onto a detour
    aodv     RFC 3561: hellos, RREQ, RREP and RERR, and the packets that wait for a route
    sensing  finds out what links and neighbours are doing
    tables   passive data, and its invariants
    base     events, actions, settings, timers, and the `Context` that every part has

Imports and calls point down. A part tells a higher one by posting a `Notice`, and is handed only
the parts that it uses, which its class lists first. docs/architecture.md has the whole picture.
"""
