"""YAML for people to start from."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import yaml

from simband.config.changes import preset_named
from simband.config.load import Config, built_in, packaged_file
from simband.config.tree import Node, Place

_HEADER = """\
# simband's configuration. The comments show every key with its default: to change one, remove the
# # before it. Any key can also be changed for one run, as in --set system.layers=3.
"""
_FIRST_SWEEP = """\
# Run these with `simband sweep`, and draw them with `simband plot`.
# `simband list` names the built-in ones, and `simband list NAME` shows one to copy.
sweeps:
  my_power:
    vary: system.power
    values: [30 dBm, 40 dBm, 50 dBm]
    methods: [random, gd-tuned, {method: phasor, trained: false}]
"""
_PRESET_SWEEP = """\
# Run this with `simband sweep`, and draw it with `simband plot`.
sweeps:
  my_layers:
    vary: system.layers
    values: [1, 2, 4]
    unit: bit/s/Hz
    methods: [random, lbfgs, {method: phasor, trained: false}]
"""


class _PlainDumper(yaml.SafeDumper):
    """Values are kept as text, so none needs quotes to stay a string."""

    yaml_implicit_resolvers = {}  # noqa: RUF012  (PyYAML's own name and type)

    def represent_data(self, data: Any) -> yaml.Node:
        if not isinstance(data, dict | list):
            data = "null" if data is None else data.strip()
        return super().represent_data(data)


def starting_file(preset: str = "paper") -> str:
    """The settings of the built-in file, or a preset with its keys as comments; and one sweep."""
    keys = preset_named(built_in(), Node(preset, Place("--preset"))).plain()
    if not keys:
        settings, _, _ = packaged_file().read_text("utf-8").partition("\npresets:")
        listed = _as_comments(settings[settings.index("\npreset:") :])
        return f"{_HEADER}{listed}\n{_FIRST_SWEEP}"
    comments = textwrap.indent(_as_yaml(keys), "#   ")
    return (
        f"preset: {preset}\n# It sets the keys below. Any key that you write wins over them.\n"
        f"{comments}\nevaluation: {{channels: 20}}\n\n{_PRESET_SWEEP}"
    )


def _as_comments(settings: str) -> str:
    """The sections' names and the preset stay, so that removing a key's # is enough to set it."""
    return re.sub(r"(?m)^(?=seed:)|^(?= +[^ #])", "#", settings)


def sweeps_as_yaml(config: Config, figures: Sequence[str]) -> str:
    nodes = config.tree.fields_at("sweeps")
    sweeps = {sweep.name: nodes[sweep.name].plain() for sweep in config.select(figures)}
    return _as_yaml({"sweeps": sweeps})


def _as_yaml(data: object) -> str:
    return yaml.dump(
        data,
        Dumper=_PlainDumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )
