"""Mending a route where it breaks.

`ladder` runs the steps that the settings name, in order, until one works. Each step is a
generator in the file of its scheme: it sends something, and yields the seconds to wait for it.
`assist` is the other side, in the neighbours.
"""
