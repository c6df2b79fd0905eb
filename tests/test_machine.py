import pytest
from platform_support import windows_lacks
from support import refuse, start

import simband
from simband import machine


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "1000000", "job/step/memory.max": "max"}),
        ("3:memory:/", {"memory/memory.limit_in_bytes": "1000000"}),
    ],
)
def test_a_containers_memory(membership, files, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    assert machine.machine_bytes.__wrapped__() == 1000000


def test_python_refuses_absurd_sizes_at_once(monkeypatch):
    monkeypatch.setattr(machine, "machine_bytes", lambda: 2**34)
    with pytest.raises(simband.InputError, match="needs about"):
        simband.draw_channels(simband.System(), 10**8)
    for solver, training in ({"stages": 100_000, "outer": 10_000}, {}), ({}, {"channels": 10**6}):
        mbdu = simband.make_solver("mbdu", **solver)
        with pytest.raises(simband.InputError, match="needs about"):
            simband.train(simband.System(), mbdu, simband.Training(**training))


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
