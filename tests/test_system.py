"""A system comes back from its description."""

import json
from dataclasses import replace

import pytest
import written_out
from support import ROOT, SMALL

from simband import InputError, System, load_model

RICH = replace(
    SMALL,
    distance=50,
    placement={"distance": (2, 9)},
    targets=[{"azimuth": 10, "min_gain_db": 3}],
    consumption={"fixed": 1},
    weights=(1, 2),
    cell="delay-line",
)


@pytest.mark.parametrize("system", [System(), RICH, replace(SMALL, receiver_layers=1)])
def test_a_description_gives_the_system_back(system):
    assert System(**system.described()) == system
    assert System(**json.loads(json.dumps(system.described()))) == system


@pytest.mark.parametrize("version", [1, 3])
def test_a_stored_models_system_can_be_made_again(version):
    model = load_model(ROOT / "tests" / "data" / f"format-{version}" / "mbdu.h5")
    stored = model.configuration["system"]
    assert System(**stored).described()["bands"] == stored["bands"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (replace(SMALL, cell=written_out.TABLE).described(), "hash.*load_cell"),
        ({"coupling": "sha256:0123"}, "hash.*load_coupling"),
        ({"bands": [{"frequency": 1e9}]}, "has no 'subcarrier_width'"),
        ({"bands": {"frequenzy": 1e9}}, "did you mean 'frequency'"),
        ({"bands": 3.5e9}, "give a list"),
    ],
)
def test_what_cannot_come_back_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        System(**changes)
