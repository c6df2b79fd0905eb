"""The multiport circuit with the user's own coupling in place of the Chu model's."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simband.arrays import Array, diagonal
from simband.circuit.band import Band, gigahertz
from simband.circuit.coupling import Impedances, loaded_admittance
from simband.circuit.coupling.table import CouplingTable
from simband.circuit.frequency_table import CONJUGATED, PASSIVITY_NOISE, phases_rise
from simband.circuit.models.multiport import Multiport
from simband.errors import SettingError, told_apart

_COARSE = 0.3  # the relative change from one tabulated frequency to the next
_check_fits_once = lru_cache(maxsize=8)(CouplingTable.check_fits)  # systems are copied often


@dataclass(frozen=True, kw_only=True)
class Measured(Multiport):
    table: CouplingTable

    gap_advice = ""

    @property
    def coupling_name(self) -> str:  # type: ignore[override]
        return self.table.source

    def impedances(self, band: Band, frequencies: Array) -> Impedances:
        table = self.table
        blocks = self.table.at(frequencies, band)
        if table.z_feed is not None:
            return Impedances(**{"z_gap": np.zeros_like(blocks["z_face"]), **blocks})
        mixed = super().impedances(band, frequencies)._replace(**blocks)
        if table.z_gap is None and self.layers > 1:
            fix = "its faces do not suit the built-in model's gap; add its own 'z_gap'"
            table.check_physical(mixed.gap_network, frequencies, self.impedance, fix)
        return mixed

    def check(self) -> None:
        _check_fits_once(self.table, self.atoms, self.antennas, self.layers, self.impedance)
        super().check()
        for problem in filter(None, map(self._impossibility, self.bands)):
            raise SettingError("system.coupling", f"{self.table.source}: {problem}")

    @lru_cache(maxsize=64)  # noqa: B019  (every copy of a system asks)
    def _impossibility(self, band: Band) -> str:
        """Why the table cannot hold a device's impedances in Ω, if it cannot."""
        if np.abs(diagonal(self.table.around(band)[1]["z_face"])).max() < self.impedance / 10:
            return (
                f"its self impedances are tiny beside {self.impedance:g} Ω, as normalised values "
                "or S-parameters are; give impedances in Ω, or lower system.impedance"
            )
        if (gain := self._feed_gain(band)) > 1 + PASSIVITY_NOISE:
            return (
                f"at {band} its feed amplifies a wave by {told_apart(gain, 1)}, which no passive "
                f"feed between {self.impedance:g} Ω ports does; check the unit of 'z_feed'"
            )
        return ""

    def _check_overlap(self) -> None:
        if self.table.z_feed is None:  # else the lengths play no part
            super()._check_overlap()

    def _feed_gain(self, band: Band) -> float:
        z = self.impedances(band, np.array([band.frequency]))
        feed = loaded_admittance(z.z_face[0], self.impedance) @ z.z_feed[0]
        return float(np.linalg.norm(feed, 2))

    def _coupling_cautions(self) -> list[str]:
        """Where a table says less than the results will seem to."""
        table = self.table
        used = table.frequencies[table.kept]
        cautions = [table.doubts[frequency] for frequency in used if frequency in table.doubts][:1]
        if table.z_feed is None:
            borrowed = "feed and gap" if table.z_gap is None else "feed"
            cautions.append(
                f"it has no 'z_feed', so the built-in model gives the {borrowed}, "
                "from the system's lengths"
            )
        for band in self.bands:
            cautions += self._band_cautions(band)
        return [f"{table.source}: {text}" for text in cautions]

    def _band_cautions(self, band: Band) -> list[str]:
        known, blocks = self.table.around(band)
        cautions = []
        apart = ~np.eye(self.atoms, dtype=bool)
        paths = [z[:, apart] if name == "z_face" else z for name, z in blocks.items()]
        if phases_rise(np.hstack([z.reshape(len(known), -1) for z in paths])):
            cautions.append(CONJUGATED)
        changing = blocks.get("z_feed", blocks["z_face"])
        change = np.linalg.norm(np.diff(changing, axis=0))
        if len(known) == 1:
            cautions.append(
                f"the band at {band} has one frequency, {gigahertz(known[0])}, "
                "so its coupling is taken as flat"
            )
        elif known[-1] > 2 * known[0] or change > _COARSE * np.linalg.norm(changing[1:]):
            cautions.append(
                f"its frequencies around {band} are too far apart for a reliable "
                "interpolation; add more of them"
            )
        return cautions
