"""Experiments: one scenario, played for every scheme, parameter value and seed.

An `experiment_file` becomes a list of jobs. `job_runner` spreads them over processes or a Dask
cluster, and notes each result in the `run_journal`, so that no finished run is repeated.
`sweep_results` averages over the seeds, and `sweep_plots` draws that.
"""
