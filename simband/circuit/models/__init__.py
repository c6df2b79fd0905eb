"""The models of the hardware, a file for each. This is the only place that chooses among them."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from simband.circuit.cells import CELLS
from simband.circuit.hardware import Hardware
from simband.circuit.models.cascade import Cascade
from simband.circuit.models.grounded import Grounded
from simband.circuit.models.measured import Measured
from simband.circuit.models.multiport import Multiport
from simband.circuit.models.no_sim import BareDipoles, BarePointSources
from simband.errors import SettingError
from simband.settings import Choice

MODELS = Choice(("circuit", "one-way", "cascade"))
# The settings that only the circuit can serve, each with what the cascade lacks for it.
_CIRCUIT_ONLY = {
    "coupling": "has no coupling",
    "ground_plane": "has no faces that radiate backwards",
}


def hardware_from(settings: Mapping[str, Any]) -> Hardware:
    """The hardware that the keys of the `system` section describe."""
    bands = settings["bands"]
    cell = settings["cell"]
    table = settings["coupling"]
    frequency = settings["reference_frequency"] or min(band.frequency for band in bands)
    shared: dict[str, Any] = {each.name: settings.get(each.name) for each in fields(Hardware)} | {
        "design_frequency": frequency,
        "atom_radius": settings["atom_radius"] or settings["pitch"] / 2,
        "cell": CELLS[cell] if isinstance(cell, str) else cell.trimmed(bands, frequency),
    }
    if settings["model"] == "cascade":
        for key in filter(settings.get, _CIRCUIT_ONLY):
            raise SettingError(
                f"system.{key}",
                f"the cascade model {_CIRCUIT_ONLY[key]}; remove this key, or use 'model: circuit'",
                ("system.model",),
            )
        return (Cascade if settings["layers"] else BarePointSources)(**shared)
    if not settings["layers"]:
        return BareDipoles(**shared)
    shared["reflects"] = settings["model"] == "circuit"
    if height := settings["ground_plane"]:
        if table:
            raise SettingError(
                "system.ground_plane",
                "a coupling file already holds whatever lies behind its faces; remove this key, "
                "or system.coupling",
                ("system.coupling",),
            )
        return Grounded(**shared, height=height, reflection=settings["ground_reflection"])
    if table:
        return Measured(**shared, table=table.trimmed(bands, frequency))
    return Multiport(**shared)


def changes_for(model: str) -> dict[str, Any]:
    """The changes of settings that put a system into another model."""
    return {"model": model, **dict.fromkeys(_CIRCUIT_ONLY if model == "cascade" else ())}
