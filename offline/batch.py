"""Refine many takes: one after another, in several processes, or on a Dask cluster. A bad take stops no other."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import cast

from body.errors import DEBUG_VARIABLE, UserError, explain
from capture import records
from capture.records import Record
from offline.problem import Progress, part_of
from offline.refinement import RefineSettings, refine

CONNECT_TIMEOUT_S = 10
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


def _work(folder: Path, settings: RefineSettings, answer: Connection) -> None:
    # Ctrl+C is the parent's to handle. It then asks for an exit, which lets a half-written file be removed.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    parent = multiprocessing.parent_process()

    def stop_if_orphaned(_step: str, _share: float) -> None:
        if parent and not parent.is_alive():
            sys.exit(1)

    answer.send_bytes(records.dumps(attempt(folder, settings, stop_if_orphaned) | {"take": None}))


def _in_processes(folders: list[Path], settings: RefineSettings, jobs: int) -> Iterator[Record]:
    """A process for each take, since a pool gives up all its work when one of its processes is killed."""
    context, waiting = multiprocessing.get_context("spawn"), folders[::-1]
    running: dict[Connection, tuple[BaseProcess, Path]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                (ours, theirs), folder = context.Pipe(duplex=False), waiting.pop()
                process = context.Process(target=_work, args=(folder, settings, theirs), daemon=True)
                process.start()
                theirs.close()
                running[ours] = process, folder
            for pipe in cast(list[Connection], wait(list(running))):
                try:
                    outcome = records.loads(pipe.recv_bytes())
                except (EOFError, OSError):
                    outcome = {"error": WORKER_DIED}
                finished, folder = running.pop(pipe)
                finished.join()
                pipe.close()
                yield outcome | {"take": folder}
    finally:
        for stopped, _ in running.values():
            stopped.terminate()
            stopped.join()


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
