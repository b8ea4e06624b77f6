"""Traffic across a live mesh, and the instruments that watch it, whatever its medium.

`udp_stream` and `tcp_transfer` send. `air_log` lists the frames that `control_frames` tells from
data, and can save every frame as a pcap. `route_log` lists the changes to the kernels' routes.
"""
