"""The user's own cell: from arrays, from a text table, or from a folder of exports."""

from pathlib import Path

from simband.arrays import checked_array
from simband.circuit.cells.table import CellTable
from simband.files.inputs.arrays import check_exists, naming, open_arrays
from simband.files.inputs.cells.exports import is_export, read_export
from simband.files.inputs.cells.grid import on_one_grid
from simband.files.inputs.cells.traces import by_state


def load_cell(path: str | Path) -> CellTable:
    """Read a cell's transmission by state and frequency, for `System(cell=...)`.

    Parameters
    ----------
    path
        A CSV file or a text export from HFSS or CST; a folder of such files or of Touchstone
        files; or an .npz, HDF5 or MATLAB file with `frequencies` in Hz and `transmission`
        [state, frequency]. Phases follow the time convention e^(+jωt).

    Returns
    -------
    CellTable
        Its `frequencies` in Hz, complex `transmission` [state, frequency], and states' `names`.

    Examples
    --------
    >>> with open("two_states.csv", "w") as file:
    ...     print("state, frequency (GHz), S21 (dB), S21 (deg)", file=file)
    ...     print("off, 28, -1, 0", file=file)
    ...     print("on, 28, -1, 180", file=file)
    >>> cell = simband.load_cell("two_states.csv")
    >>> cell.names, cell.transmission.real.round(2).tolist()
    (('off', 'on'), [[0.89], [-0.89]])
    """
    check_exists(path := Path(path))
    if is_export(path):
        states = by_state(read_export(path), path)
        return CellTable(*on_one_grid(list(states.values())), tuple(states), str(path))
    with naming(path), open_arrays(path, ["frequencies", "transmission"]) as arrays:
        frequencies = checked_array("frequencies", arrays["frequencies"].read(), float).ravel()
        transmission = arrays["transmission"].read()
    if len(frequencies) == 1:
        transmission = transmission.reshape(-1, 1)
    return CellTable(frequencies, transmission, source=str(path))
