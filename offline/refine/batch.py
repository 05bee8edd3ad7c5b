"""Refine many takes: one after another, in several processes, or on a Dask cluster. A bad take stops no other."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import asdict, replace
from pathlib import Path

from capture.serialisation import Record
from offline.jobs import Job, JobDied
from offline.refine.problem import Progress, part_of
from offline.refine.refinement import RefineSettings, refine
from stereomocap_base.errors import DEBUG_VARIABLE, UserError, explain

CONNECT_TIMEOUT_S = 10
# On Windows, Ctrl-C does not end a wait, so none is longer than this.
POLL_S = 0.2
WORKER_DIED = "its process died, perhaps out of memory: refine it alone, or with fewer --jobs"


def attempt(folder: Path, settings: RefineSettings, progress: Progress = lambda *_: None) -> Record:
    """What `refine` returns; or the "take", and under "error" why it failed."""
    try:
        return refine(folder, settings, progress)
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        return {"take": folder, "error": explain(error)}


def refine_all(
    folders: Sequence[Path], settings: RefineSettings, jobs: int, cluster: str | None, progress: Progress
) -> Iterator[Record]:
    """Each take's outcome, as it comes. A take named twice is refined once."""
    folders = list({os.path.realpath(folder): folder for folder in folders}.values())
    if not cluster and min(jobs, len(folders)) == 1:
        for done, folder in enumerate(folders):
            yield attempt(folder, settings, part_of(progress, done / len(folders), (done + 1) / len(folders)))
        return
    outcomes = _on_cluster(folders, settings, cluster) if cluster else _in_processes(folders, settings, jobs)
    for done, outcome in enumerate(outcomes, 1):
        progress(f"Refined {done} of {len(folders)} takes", done / len(folders))
        yield outcome


def _in_processes(folders: list[Path], settings: RefineSettings, most_at_once: int) -> Iterator[Record]:
    """A process for each take, since a pool gives up all its work when one of its processes is killed."""
    jobs = {folder: Job("refine", take=folder, settings=asdict(settings)) for folder in folders}
    threads = ThreadPoolExecutor(most_at_once)
    try:
        running = {threads.submit(_outcome, job, folder) for folder, job in jobs.items()}
        while running:
            finished, running = wait(running, POLL_S, FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for job in jobs.values():
            job.cancel()
        threads.shutdown()


def _outcome(job: Job, folder: Path) -> Record:
    try:
        return (job.run(lambda *_: None) or {}) | {"take": folder}
    except JobDied:
        return {"take": folder, "error": WORKER_DIED}
    except Exception as error:
        return {"take": folder, "error": explain(error)}


def _on_cluster(folders: list[Path], settings: RefineSettings, address: str) -> Iterator[Record]:
    """The workers read and write the takes themselves, so they must see them at the same paths."""
    try:
        import distributed
    except ImportError:
        raise UserError("--cluster needs Dask: install stereomocap with its `cluster` extra") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise UserError(f"no Dask scheduler answers at {address}: start one, and give tcp://HOST:PORT") from None
    model = str(Path(settings.model).resolve()) if settings.model and Path(settings.model).suffix else settings.model
    settings = replace(settings, model=model, models=settings.models and settings.models.resolve())
    with client:
        futures = {client.submit(attempt, folder.resolve(), settings, pure=False): folder for folder in folders}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                cause = f"its worker failed ({type(error).__name__})"
                outcome = {"error": f"{cause}: check that the workers have this stereomocap, and enough memory"}
            yield outcome | {"take": futures[future]}
