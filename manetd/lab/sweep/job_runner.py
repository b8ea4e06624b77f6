"""Runs jobs: one after another, in a pool of processes, or on a Dask cluster."""

import multiprocessing
import signal
import traceback
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from importlib import import_module
from typing import Any, TypeAlias

from manetd.lab import media
from manetd.lab.report import make_report
from manetd.lab.sweep.experiment_file import Job
from manetd.lab.sweep.run_journal import Journal, source_digest

Result: TypeAlias = dict[str, Any]
"""A report's totals, its `deaths`, `nodes`, `passed`, `verdict` and `problems`, and any `testbed`.

A crashed or void run has only its verdict. A result from an older journal may lack some figures.
"""

DASK_TIMEOUT = 10


@dataclass(frozen=True)
class Workers:
    count: int = 1
    dask: str | None = None
    """A scheduler's address, or "local" for a cluster of `count` processes."""


def run_jobs(
    jobs: list[Job],
    workers: Workers,
    journal: Journal | None,
    progress: Callable[[int, Job | None], None],
) -> list[Result]:
    """The result of each job. `progress` gets the count done, first with no job, then with each."""
    known = [journal.get(job) if journal else None for job in jobs]
    results = {place: result for place, result in enumerate(known) if result}
    progress(len(results), None)
    pending = {place: job for place, job in enumerate(jobs) if place not in results}
    with closing(_completed(pending, workers)) as completed:
        for place, result in completed:
            results[place] = result
            if journal and "sent" in result:
                journal.add(jobs[place], result)
            progress(len(results), jobs[place])
    return [results[place] for place in range(len(jobs))]


def play(job: Job, source: str) -> Result:
    """One run, wherever it was sent. `source` is the sender's `source_digest`."""
    if source != source_digest():
        raise media.MediumError("a worker has another version of manetd; install the same one")
    try:
        report = make_report(
            media.run(job.scenario(), job.medium, media.RunOptions(hosts=job.hosts))
        )
    except media.MediumError:
        raise  # The next run would fare no better.
    except Exception:
        # A bug that one seed finds must not cost the hours that the other runs took.
        problem = traceback.format_exc(limit=-4).strip()
        return {"passed": False, "problems": [problem], "verdict": "failed"}
    verdict: Result = {"passed": report.passed, "problems": report.problems}
    verdict["verdict"] = report.verdict
    if report.testbed:
        verdict["testbed"] = asdict(report.testbed)
    if report.void:
        return verdict
    return asdict(report.totals) | {"deaths": report.deaths, "nodes": report.nodes} | verdict


def _completed(jobs: dict[int, Job], workers: Workers) -> Generator[tuple[int, Result], None, None]:
    if not jobs or (workers.dask is None and min(workers.count, len(jobs)) == 1):
        for place, job in jobs.items():
            yield place, play(job, source_digest())
        return
    count = min(workers.count, len(jobs))
    with _cluster(workers) if workers.dask else process_pool(count) as executor:
        places = {executor.submit(play, job, source_digest()): place for place, job in jobs.items()}
        for future in as_completed(places):
            yield places[future], future.result()


@contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        count, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    except BrokenExecutor:
        raise media.MediumError("a worker was killed; if memory ran out, lower --jobs") from None
    except BaseException:
        # A run can take minutes, and Ctrl-C should not wait for it.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(workers: Workers) -> Iterator[Executor]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise media.MediumError("--dask needs Dask: pip install 'manetd[dask]'") from None
    try:
        if workers.dask == "local":
            client = distributed.Client(
                n_workers=workers.count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            )
        else:
            client = distributed.Client(workers.dask, timeout=DASK_TIMEOUT)
    except (OSError, ValueError) as error:
        raise media.MediumError(f"no Dask scheduler at {workers.dask}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
