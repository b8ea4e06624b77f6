"""The lab: one scenario file, run on any medium, gives the same report.

A `scenario` says what happens. `topology` turns its links, positions and `mobility` into who hears
whom over time. One of the `media` plays it and returns a raw `record`, from which `report`
computes every figure and judges the expectations. `sweep` does that many times over.
"""
