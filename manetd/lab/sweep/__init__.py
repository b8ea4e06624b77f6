"""Experiments: one scenario, played for every scheme, parameter value and seed.

An `experiment` file becomes a list of jobs. The `runner` spreads them over processes or a Dask
cluster, noting each result in a `journal` so that no finished run is ever repeated. `results`
averages over the seeds, and `plots` draws that.
"""
