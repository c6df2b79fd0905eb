import pytest
from platform_support import windows_lacks
from support import refuse, start

from simband import machine


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (
            "3:cpu,cpuacct:/",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_cpu_quota(membership, files, cores, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.cores() == cores


@windows_lacks("ulimit")
def test_a_ulimit_on_memory(empty):
    import resource

    process = start(
        *("solve", "--method=gd", "--set=system={rows: 30, columns: 30, layers: 8}"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    _, err = process.communicate(timeout=120)
    assert process.returncode == 2 and "its ulimit" in err


@pytest.mark.parametrize(
    "command",
    [["solve", "--method=phasor"], ["train"], ["sweep", "--figure=transfer"]],
)
def test_too_many_parameters(command, empty, monkeypatch):
    monkeypatch.setattr(machine, "machine_bytes", lambda: 2**34)
    message = refuse(*command, "--set=solver={stages: 100000, outer: 10000}")
    assert "needs about" in message and "solver.stages" in message
