"""Run tasks on a Dask cluster, a few at a time, so that one that kills its worker fails alone."""

import logging
import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed

CONNECT_SECONDS = 15
# Tasks in flight for each worker thread, and at least: enough to keep them busy, and to make an
# adaptive cluster grow, without the client or the scheduler holding the whole batch.
_TASKS_A_THREAD, _FEWEST_TASKS = 3, 16
# Ctrl-C reaches the workers too. Each would print a traceback, and be restarted as we close.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"

Task = tuple[int, tuple[Any, ...]]  # a number, and the arguments


class LostAnswerError(Exception):
    """A task's answer could not be fetched, although the scheduler is still there."""


@contextmanager
def connected(
    scheduler: str | None, workers: int | None, tasks: int
) -> Iterator[tuple[Client, int]]:
    """Yield a client, and how many threads one task may use without crowding the others."""
    if scheduler:
        with _client_of(scheduler) as client:
            if not client.nthreads():
                logging.getLogger("napari_stmorph").warning("Waiting for a worker to join.")
            yield client, 1
        return
    count = max(1, min(workers or CPU_COUNT, tasks))
    with (
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,  # Dask would pause for good a worker whose one task is over its share
            silence_logs=logging.CRITICAL,
            preload=[_IGNORE_CTRL_C],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, max(1, CPU_COUNT // count)


def _client_of(scheduler: str) -> Client:
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://host:8786."
        ) from error


def run_tasks(
    client: Client, function: Callable[..., Any], tasks: Iterable[Task]
) -> Iterator[tuple[int, Any]]:
    """Yield each task's number and its answer, or the exception that it ended in, as they come."""
    waiting, suspects = iter(tasks), []
    running: dict[Future, Task] = {}
    finishing = as_completed(loop=client.loop)

    def submit(task: Task) -> Future:
        return client.submit(function, *task[1], key=f"stmorph-{secrets.token_hex(16)}")

    def top_up() -> None:
        with _while_connected():
            threads = sum(client.nthreads().values())
        room = max(_FEWEST_TASKS, _TASKS_A_THREAD * threads) - len(running)
        for task in islice(waiting, max(room, 0)):
            running[future := submit(task)] = task
            finishing.add(future)

    top_up()
    for future in finishing:
        task, answer = running.pop(future), _answer(client, future)
        if isinstance(answer, KilledWorker | LostAnswerError):
            suspects.append(task)
        else:
            yield task[0], answer
        top_up()
    # Dask blames a worker's death on every task that was queued there. Alone, each shows its own.
    for task in suspects:
        yield task[0], _answer(client, submit(task))


def _answer(client: Client, future: Future) -> Any:
    """A finished future can still fail: its worker may die before the answer is fetched."""
    try:
        return future.result()
    except Exception as error:
        if future.status == "error":
            return error
        with _while_connected():
            client.nthreads()
        return LostAnswerError(f"Its answer did not come back from the worker ({error!r}).")
    finally:
        future.release()


@contextmanager
def _while_connected() -> Iterator[None]:
    try:
        yield
    except (CancelledError, OSError, RuntimeError) as error:
        raise ConnectionError(
            "The Dask scheduler was lost. Run the batch again: finished pairs are kept."
        ) from error
