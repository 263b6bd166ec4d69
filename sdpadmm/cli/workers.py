"""Running jobs side by side: in processes here, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from multiprocessing.connection import wait
from typing import Any

from ..parallel.batch import stream
from ..support.errors import InputError
from . import signals
from .job import INTERRUPTED, Job, Printout, Printouts


def _work(job: Job, pipe: Any) -> None:
    """Run a job in a worker process, and send its output through the pipe, whether it ends, fails or is interrupted."""
    with signals.signals_interrupt(), signals.held():
        try:
            printout = job.run()
        except KeyboardInterrupt:
            printout = Printout(INTERRUPTED)
        except Exception as error:
            printout = job.failure(error)
        for kind in signals.KINDS:  # all that is left is to report
            signal.signal(kind, signal.SIG_IGN)
        pipe.send(printout)


def in_processes(jobs: list[Job], count: int) -> Printouts:
    """Run each job in a process of its own, `count` at a time, and yield their outputs as they finish.

    A pool is not used, because there one process that is killed for its memory would end all the others.
    """
    context = multiprocessing.get_context("spawn")
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")  # type: ignore[assignment]
        context.set_forkserver_preload([__name__])
    waiting, running = jobs[::-1], dict[Any, tuple[Job, Any]]()

    def stop_all() -> None:
        """Send SIGTERM to every worker process that is running."""
        for _, process in list(running.values()):
            process.terminate()  # the worker then sends the result that it has so far

    # Ctrl-C only stops the workers, as an exception while a finished job is received or printed would lose its output.
    with signals.held(stop_all) as hold:
        try:
            while running or (waiting and not hold.signalled):
                while waiting and len(running) < count and not hold.signalled:
                    ours, theirs = context.Pipe(duplex=False)
                    process = context.Process(target=_work, args=(waiting[-1], theirs), daemon=True)
                    process.start()
                    running[ours] = waiting.pop(), process
                    theirs.close()
                    if hold.signalled:  # the signal came before this worker was in `running`
                        process.terminate()
                for pipe in wait(running) if running else ():
                    yield _collect(pipe, *running.pop(pipe))
        finally:
            for _, process in running.values():
                process.kill()
    if hold.signalled:
        raise KeyboardInterrupt


def _collect(pipe: Any, job: Job, process: Any) -> Printout:
    """Return the output that a finished worker has sent, or a failure if it died without any, and reap its process."""
    try:
        return pipe.recv()
    except EOFError:
        process.join()
        return job.failure(ChildProcessError(f"its process ended with status {process.exitcode}"))
    finally:
        pipe.close()
        process.join()


@contextlib.contextmanager
def pool(count: int) -> Iterator[Executor]:
    """Yield a pool of `count` worker processes for one branch-and-bound search.

    The workers ignore Ctrl-C, which this process handles, and they exit when it does.
    """
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve)
    try:
        yield executor
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        # The pool would wait for ever for the rest of a half-sent answer, unless this last writing end is closed too.
        executor._result_queue._writer.close()  # type: ignore[attr-defined]
        executor.shutdown(cancel_futures=True)


def _serve() -> None:
    """Set up a process of the pool to ignore Ctrl-C, and to exit when its parent does."""

    def end_with_parent() -> None:
        """Wait until the parent process has ended, and then end this one at once."""
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def connected(address: str) -> Any:
    """Return a Dask client for a scheduler's address. Raise `InputError` if Dask is missing or the connection fails."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: install the "dask" extra') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None


def on_cluster(jobs: list[Job], address: str) -> Printouts:
    """Run the jobs on the Dask cluster whose scheduler has this address, and yield their outputs as they finish.

    The files are read by this process, so the workers need no shared disk. If a worker dies, Dask reruns its jobs.
    """
    client = connected(address)
    sent: list[Job] = []
    unread: list[Printout] = []

    def loaded() -> Iterator[Job]:
        """Yield each job with its problem read from its file. One that cannot be read is skipped, and reported last."""
        for job in jobs:
            try:
                problem = job.read()
            except (InputError, MemoryError) as error:
                unread.append(job.failure(error))
            else:
                sent.append(job)
                yield replace(job, problem=problem)

    with client:
        for index, printout, failure in stream(client, Job.run, loaded()):
            yield printout if failure is None else sent[index].failure(failure)
    yield from unread
