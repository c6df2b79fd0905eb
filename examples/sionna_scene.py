"""Trace Sionna RT's street canyon at both carriers, for `simband solve --channels street.npz`.

It needs `pip install sionna-rt`. Without a GPU it needs LLVM 19 too: `apt install libllvm19`, and
DRJIT_LIBLLVM_PATH set to that library. Usage: python sionna_scene.py [FILE] [SEED]
"""

import sys

import numpy as np
from sionna import rt

import simband

system, samples = simband.System(), 20
path = sys.argv[1] if len(sys.argv) > 1 else "street.npz"
generator = np.random.default_rng(int(sys.argv[2]) if len(sys.argv) > 2 else 0)

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.add(rt.Transmitter("sim", position=[-45, 0, 10]))  # it faces along the street
for index in range(samples * system.users):
    place = generator.uniform([-20, -6, 1.5], [50, 6, 1.5])
    scene.add(rt.Receiver(f"user{index}", position=place.tolist()))

bands = []
for band in system.bands:
    scene.frequency = band.frequency
    spacing = system.pitch * system.wavelength * band.frequency / 299_792_458  # in its wavelengths
    scene.tx_array = rt.PlanarArray(
        num_rows=system.rows,
        num_cols=system.columns,
        vertical_spacing=spacing,
        horizontal_spacing=spacing,
        pattern="dipole",
        polarization="V",
    )
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=100_000)
    offsets = band.frequencies - band.frequency
    bands.append(paths.cfr(frequencies=offsets, normalize_delays=False, out_type="numpy"))

# Sionna counts its antennas column by column from the top, and simband row by row from the bottom.
cfr = np.concatenate(bands, axis=-1)[:, 0, 0, :, 0]
faces = cfr.reshape(samples, system.users, system.columns, system.rows, -1)[:, :, :, ::-1]
channel = faces.transpose(0, 4, 1, 3, 2).reshape(samples, -1, system.users, system.atoms)
np.savez(path, channel=channel)
print(
    f"Wrote {path}: {channel.shape}, mean gain {10 * np.log10(np.mean(abs(channel) ** 2)):.1f} dB"
)
