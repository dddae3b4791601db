"""Runs on this machine's cores."""

import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait

import loky
from tqdm import tqdm

from relight.studies.compare.jobs import Job
from relight.studies.compare.worker import WORKER_DIED, RunRecord, run_job

Results = Generator[tuple[Job, RunRecord], None, None]

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)
# A worker may be killed from outside. If it dies twice on one run, the run is the cause.
_ATTEMPTS = 2


def run_here(jobs: Iterable[Job]) -> Results:
    for job in jobs:
        yield job, run_job(job, same_machine=True)


def run_in_processes(jobs: Iterable[Job], processes: int | None) -> Results:
    """Run jobs in worker processes.

    Each worker is a pool of its own, because a death breaks a whole pool and blames no one.
    """
    waiting = deque(jobs)
    processes = processes or loky.cpu_count()
    threads = dict.fromkeys(_THREAD_VARIABLES, str(max(loky.cpu_count() // processes, 1)))
    idle: list[loky.ProcessPoolExecutor] = []
    running: dict[Future[RunRecord], tuple[Job, loky.ProcessPoolExecutor]] = {}
    deaths: Counter[str] = Counter()
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                job, worker = waiting.popleft(), idle.pop() if idle else _new_worker(threads)
                running[_submit(worker, job)] = job, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                if not isinstance(future.exception(), loky.BrokenProcessPool):
                    idle.append(worker)
                    yield job, future.result()
                    continue
                worker.shutdown(kill_workers=True)
                deaths[job.key] += 1
                if deaths[job.key] < _ATTEMPTS:
                    waiting.appendleft(job)
                else:
                    yield job, RunRecord(error=WORKER_DIED)
    finally:
        for worker in (*idle, *(worker for _, worker in running.values())):
            worker.shutdown(kill_workers=True)


def _submit(worker: loky.ProcessPoolExecutor, job: Job) -> Future[RunRecord]:
    try:
        return worker.submit(run_job, job, same_machine=True)
    except loky.BrokenProcessPool as error:  # It died between two runs.
        failed: Future[RunRecord] = Future()
        failed.set_exception(error)
        return failed


def _new_worker(environment: dict[str, str]) -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(
        1, env=environment, initializer=_prepare_worker, initargs=(os.getpid(),)
    )


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and end when it does."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr
    # mosaik's progress bars would make a semaphore, which a worker that is killed leaves behind.
    tqdm.set_lock(threading.RLock())
    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()
