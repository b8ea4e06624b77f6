"""Moving a route onto a detour, where it breaks or where the policy layer wants it moved.

`ladder` runs the steps that the settings name, in order, until one works. Each step is a
generator in the file of its scheme: it sends something, and yields the seconds to wait for it.
`help_answers` is the other side, in the neighbours. Every detour is put in place by `splice`.
"""
