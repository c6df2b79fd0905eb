"""Copies experiments.yaml and the example that it names into the built package."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithConfiguration(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_file("experiments.yaml", str(Path(self.build_lib, "simband")))
            # The study `learned` names this solver, by its path from the configuration.
            examples = str(Path(self.build_lib, "simband", "examples"))
            self.mkpath(examples)
            self.copy_file("examples/rms_momentum.py", examples)


setup(cmdclass={"build_py": BuildWithConfiguration})
