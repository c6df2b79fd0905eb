"""What simband asks of a cluster, and what it makes of the answers. The client is a stand-in."""

import platform
import warnings
from concurrent.futures import Future
from types import SimpleNamespace

import cloudpickle
import pytest

from simband.errors import RunError, SimbandWarning
from simband.jobs import cluster

ADDRESS = "tcp://127.0.0.1:8786"


class Client:
    """Answers as this process would, except where `answers` has a role's own."""

    def __init__(self):
        self.threads = {"tcp://127.0.0.1:1": 1}
        self.answers, self.sent, self.now, self.status = {}, [], 0.0, "running"

    def _answer(self, role, probe):
        self.sent.append(cloudpickle.dumps(probe))
        own = self.answers.get((role, probe.__name__), {})
        if isinstance(own, dict):
            return {**probe(), **own} if own else probe()
        return own

    def run_on_scheduler(self, probe):
        if isinstance(answer := self._answer("scheduler", probe), Exception):
            raise answer
        return answer

    def run(self, probe, workers, on_error):
        answer = self._answer("worker", probe)
        if isinstance(answer, ImportError | AttributeError):  # as the scheduler passes them on
            answer = Exception(repr(answer))
        return dict.fromkeys(workers, answer)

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


def missing(name):
    return ModuleNotFoundError(f"No module named '{name}'", name=name)


def test_no_bytecode_is_sent(client):
    cluster.ClusterPool(ADDRESS, 30)
    assert len(client.sent) == 4
    assert not any(b"cloudpickle" in probe for probe in client.sent)


@pytest.mark.parametrize("role", ["scheduler", "worker"])
@pytest.mark.parametrize(
    ("probe", "answer", "words"),
    [
        ("python_version", "3.9.6", f"Python 3.9.6, and the client {platform.python_version()}"),
        ("python_version", TypeError("odd"), "cannot run a function (TypeError: odd)"),
        ("_installed", missing("simband"), "lacks simband"),
        ("_installed", missing("h5py"), "cannot import simband (ModuleNotFoundError("),
        ("_installed", missing("simband.jobs"), "another version of simband"),
        (
            "_installed",
            AttributeError("Can't get attribute '_installed'"),
            "another version of simband",
        ),
        ("_installed", {"simband": "other"}, "another version of simband"),
    ],
)
def test_each_mismatch_is_named(client, role, probe, answer, words):
    client.answers[role, probe] = answer
    with pytest.raises(RunError, match=f"^the {role} at tcp") as raised:
        cluster.ClusterPool(ADDRESS, 30)
    assert words in str(raised.value)


@pytest.mark.parametrize("library", ["NumPy", "SciPy", "Dask"])
def test_another_library_gets_a_warning_and_another_patch_of_python_none(client, library):
    client.answers["worker", "_installed"] = {library: "1.0"}
    client.answers["worker", "python_version"] = platform.python_version() + "9"
    with pytest.warns(SimbandWarning, match=f"has {library} 1.0, and the client") as shown:
        cluster.ClusterPool(ADDRESS, 30)
    assert len(shown) == 1


def test_a_scheduler_that_dies_is_not_said_to_lack_anything(client):
    client.answers["scheduler", "_installed"] = ConnectionResetError()
    with pytest.raises(RunError, match=r"^lost the scheduler"):
        cluster.ClusterPool(ADDRESS, 30)


def test_a_worker_that_did_not_answer_is_asked_again(client):
    client.answers["worker", "_installed"] = ConnectionResetError()
    pool = cluster.ClusterPool(ADDRESS, 30)
    client.answers["worker", "_installed"], client.now = missing("simband"), 60
    with pytest.raises(RunError, match="lacks simband"):
        pool.check_alive()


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
