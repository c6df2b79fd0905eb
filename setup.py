"""Copies experiments.yaml and the examples that it names into the built package."""

import re
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithConfiguration(build_py):
    def run(self) -> None:
        super().run()
        if self.editable_mode:
            return
        named = re.findall(r"examples/[\w/]+\.py", Path("experiments.yaml").read_text("utf-8"))
        for name in {"experiments.yaml", *named}:
            copy = Path(self.build_lib, "simband", name)
            self.mkpath(str(copy.parent))
            self.copy_file(name, str(copy))


setup(cmdclass={"build_py": BuildWithConfiguration})
