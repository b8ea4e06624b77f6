"""AODV (RFC 3561): hellos, route discovery by RREQ and RREP, RERR, and packets without a route."""
