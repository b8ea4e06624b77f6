"""Reads a capture, layer by layer, for `pcap_decoding`.

`capture_file` gives the frames of a file, `link_types` the IP packets in a frame, `udp_datagrams`
the datagrams in a packet, and `message_fields` the fields of the message in a datagram. What any
of them must pass over is counted in an `Omissions`.

scapy is not used. It takes an unreadable frame for raw bytes or for the end of the file, and so
can neither count nor name it, and it does not limit what a file may make it hold or do.
"""
