import ast

from support import ROOT

import simband

ORDER = ["circuit", "system", "channel", "precoding", "objective", "solvers", "training"]
ORDER += ["files", "config", "jobs", "runs", "report", "cli"]


def test_a_package_imports_only_from_those_before_it():
    for rank, package in enumerate(ORDER):
        for file in (ROOT / "simband" / package).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.ImportFrom):
                    assert (
                        node.module.removeprefix("simband.").split(".")[0] not in ORDER[rank + 1 :]
                    ), file


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in simband.__all__:
        assert getattr(simband, name).__name__ == name
        assert f"`{name}" in manual
