"""`Link.checked_fields` for `ChannelRows`."""

from simband.arrays import Array
from simband.channel.model import ChannelRows
from simband.system import System


class CheckedFields:
    def __init__(self, system: System, like: ChannelRows, phases: Array) -> None:
        self._fields = system.link.checked_fields(phases, like.outputs)
        self.radiated_power = self._fields.radiated_power

    def matrix(self, rows: ChannelRows) -> Array:
        return self._fields.matrix(rows.rows)
