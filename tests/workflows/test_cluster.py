import operator
import os
import signal
import socket

import dask
import psutil
import pytest
from distributed import KilledWorker

from napari_stmorph.workflows.batch import cluster


def test_a_local_cluster_listens_on_loopback_only_shares_out_the_cores_and_leaves_ctrl_c_to_us():
    with cluster.connected(None, 2, tasks=5) as (client, threads):
        assert list(client.nthreads().values()) == [1, 1]
        assert 1 <= threads <= max(1, os.cpu_count() // 2)
        assert set(client.run(signal.getsignal, signal.SIGINT).values()) == {signal.SIG_IGN}
        processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
        sockets = [each for process in processes for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_task_that_kills_its_worker_or_raises_fails_alone_and_few_tasks_are_held():
    calls = [(os._exit, 1), (int, "x"), *((abs, -number) for number in range(2, 60))]
    answers, held = {}, []

    def tasks():
        for number, call in enumerate(calls):
            held.append(number - len(answers))
            yield number, call

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster.connected(None, 1, len(calls)) as (client, _),
    ):
        for number, answer in cluster.run_tasks(client, operator.call, tasks()):
            assert number not in answers
            answers[number] = answer
    assert isinstance(answers.pop(0), KilledWorker)
    assert isinstance(answers.pop(1), ValueError)
    assert answers == {number: number for number in range(2, 60)}
    assert max(held) < 40


def test_a_worker_that_dies_before_its_answer_is_fetched_ends_nothing(tmp_path):
    class DiesWhenSent:
        def __reduce__(self):
            os._exit(1)

    def task(number):
        """The first dies as its answer is fetched, and again when Dask runs it anew."""
        attempt = len(list(tmp_path.glob(f"{number}-*")))
        (tmp_path / f"{number}-{attempt}").touch()
        if (number, attempt) == (0, 1):
            os._exit(1)
        return DiesWhenSent() if (number, attempt) == (0, 0) else number

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster.connected(None, 1, 1) as (client, _),
    ):
        answers = dict(cluster.run_tasks(client, task, [(0, (0,))]))
    assert answers == {0: 0}
    assert len(list(tmp_path.iterdir())) == 3


def test_a_lost_scheduler_ends_the_batch_with_the_remedy():
    with cluster.connected(None, 1, 1) as (local, _):
        address = local.scheduler.address
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
            cluster.connected(address, None, 1) as (client, _),
        ):
            answers = cluster.run_tasks(client, abs, ((number, (1,)) for number in range(100)))
            next(answers)
            local.cluster.close()
            with pytest.raises(ConnectionError, match="again"):
                list(answers)


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=address), cluster.connected(address, None, 1):
            pass
