"""What simband asks of a cluster, and what it makes of the answers. The client is a stand-in."""

import warnings
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from distributed import KilledWorker

from simband.config.setup import Setup
from simband.errors import RunError, SimbandWarning
from simband.runs import cluster
from simband.runs.job import SolveJob

ADDRESS = "tcp://127.0.0.1:8786"


VERSIONS = {"python": "3.11.7.final.0", "numpy": "2.1", "scipy": "1.12", "distributed": "2025.1"}


class Client:
    """Its workers have the client's versions, except for those in `theirs`."""

    def __init__(self):
        self.threads = {"tcp://127.0.0.1:1": 1}
        self.theirs, self.now, self.status = {}, 0.0, "running"

    def get_versions(self, packages):
        if self.theirs is None:
            raise ConnectionResetError
        workers = {at: {"packages": VERSIONS | self.theirs} for at in self.threads}
        return {"client": {"packages": VERSIONS}, "workers": workers}

    def nthreads(self, **_):
        return self.threads

    def get_executor(self, **_):
        pass

    def close(self, **_):
        pass


@pytest.fixture
def client(monkeypatch):
    client = Client()
    monkeypatch.setattr("distributed.Client", lambda *_, **__: client)
    monkeypatch.setattr(cluster, "time", SimpleNamespace(monotonic=lambda: client.now))
    return client


def test_another_python_is_refused_as_soon_as_its_worker_answers(client):
    client.theirs = None
    pool = cluster.ClusterPool(ADDRESS, 30)
    client.theirs, client.now = {"python": "3.9.6.final.0"}, 60
    with pytest.raises(RunError, match=r"the worker at tcp.* Python 3.9.6.*the client 3.11.7"):
        pool.check_alive()


@pytest.mark.parametrize("library", ["numpy", "scipy", "distributed"])
def test_another_library_gets_a_warning_and_another_patch_of_python_none(client, library):
    client.theirs = {library: "1.0", "python": "3.11.9.final.0"}
    with pytest.warns(SimbandWarning, match=f"has {library} 1.0, and the client") as shown:
        cluster.ClusterPool(ADDRESS, 30)
    assert len(shown) == 1


@pytest.mark.parametrize(("seconds_apart", "ends_well"), [(0.05, True), (100, False)])
def test_workers_that_leave_in_one_wave_are_not_blamed_on_a_job(
    client, monkeypatch, seconds_apart, ends_well
):
    monkeypatch.setattr("simband.runs.pool.time", cluster.time)
    deaths = iter(range(64))

    def submit(job):
        future = Future()
        client.now += seconds_apart
        if next(deaths, None) is None:
            future.set_result("done")
        else:
            future.set_exception(KilledWorker("job", SimpleNamespace(address="a"), 3))
        return future

    pool = cluster.ClusterPool(ADDRESS, 30)
    pool.submit = submit
    if ends_well:
        assert pool.run(SolveJob(Setup(), 0, 1)) == "done"
    else:
        with pytest.raises(RunError, match="workers keep dying"):
            pool.run(SolveJob(Setup(), 0, 1))


def test_the_timeout_starts_whenever_the_last_worker_leaves(client):
    some, client.threads = client.threads, {}
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        pool = cluster.ClusterPool(ADDRESS, 30)
        for minute, threads in (600, {}), (601, some), (602, {}), (631, some), (633, {}), (662, {}):
            client.now, client.threads = 60 * minute, threads
            pool.check_alive()
    waits = [str(each.message).partition("; waiting ")[2] for each in shown]
    assert waits == ["for the first", "30 min for some", "30 min for some"]
    client.now = 60 * 663
    with pytest.raises(RunError, match="gone for 30 min"):
        pool.check_alive()


@pytest.mark.filterwarnings("ignore:.*has no workers")
def test_a_worker_that_was_never_counted_starts_the_timeout_too(client):
    client.threads, finished = {}, Future()
    pool = cluster.ClusterPool(ADDRESS, 0)
    finished.set_result(None)
    assert not pool.was_lost(finished)
    client.now = 60
    with pytest.raises(RunError, match="gone for 0 min"):
        pool.check_alive()
