"""The lab: one scenario file, run on any medium, gives the same report.

A `scenario` says what happens. `topology` turns its links, positions and `mobility` into who hears
whom over time. One of the `media` plays it and returns a raw `record`, from which `report`
computes every figure and judges the expectations. `sweep` does that many times over, and `bench`
holds the long measurements.

The medium `sim` stands alone. The others run real daemons, and are built in these layers. Each
imports only from those listed before it:

- `mesh`: nodes in namespaces, the routing programs in them, and the interface of a medium.
- `traffic`: UDP and TCP flows across a mesh, and logs of its frames and routes.
- `stage`: plays a scenario on a mesh.
- The media: `netns` (veth pairs), `hwsim` (the kernel's simulated Wi-Fi radios) and `mininet_wifi`,
  which builds on `hwsim`. No other medium imports `netns`.
"""
