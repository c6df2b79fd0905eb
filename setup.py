"""Copies experiments.yaml into the built package, so that the file has one source."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithConfiguration(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            self.copy_file("experiments.yaml", str(Path(self.build_lib, "simband")))


setup(cmdclass={"build_py": BuildWithConfiguration})
