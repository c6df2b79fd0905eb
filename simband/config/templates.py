"""YAML for people to start from."""

from collections.abc import Sequence

import yaml

from simband.config.load import Config, packaged_file

_FIRST_SWEEP = """\
# Run these with `simband sweep`, and draw them with `simband plot`.
# `simband list` names the built-in ones, and `simband list NAME` shows one to copy.
sweeps:
  my_power:
    vary: system.power
    values: [30 dBm, 40 dBm, 50 dBm]
    methods: [random, gd-tuned, {method: phasor, trained: false}]
"""


class _PlainDumper(yaml.SafeDumper):
    """Values are kept as text, so none needs quotes to stay a string."""

    yaml_implicit_resolvers = {}  # noqa: RUF012  (PyYAML's own name and type)


def starting_file() -> str:
    """The settings of the built-in file, and one sweep."""
    settings, _, _ = packaged_file().read_text("utf-8").partition("\nsweeps:")
    return f"{settings}\n{_FIRST_SWEEP}"


def sweeps_as_yaml(config: Config, figures: Sequence[str]) -> str:
    nodes = config.tree.fields("")["sweeps"].fields("sweeps")
    sweeps = {sweep.name: _filled(nodes[sweep.name].plain()) for sweep in config.select(figures)}
    return yaml.dump(
        {"sweeps": sweeps},
        Dumper=_PlainDumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )


def _filled(value: object) -> object:
    if isinstance(value, dict):
        return {name: _filled(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_filled(each) for each in value]
    return "null" if value is None else str(value).strip()
