# Every key that simband 0.2.0 added, away from its default.
system:
  bands: [{frequency: 3.5 GHz, subcarrier_width: 100 kHz, subcarriers: 2}]
  layers: 2
  rows: 1
  columns: 3
  antennas: 4
  antenna_rows: 2
  layer_gap: λ/2
  distance: 5 m
  noise_power: -100 dBm
  cell: delay-line
  rician_factor_db: 3 dB
  azimuth: [-20, 35]
  elevation: 5
  csi_error: 0.1
solver: {stages: 2, outer: 1, step: 0.05, gradient: normalised, tolerance: 1e-8, design_cell: ideal}
training: {epochs: 1, channels: 2, repeats: 2}
evaluation: {channels: 4}
sweeps:
  by_line:
    vary: system.power
    values: [30 dBm, 40 dBm]
    lines: {vary: system.layers, values: [1, 2]}
    unit: bit/s/Hz
    reference: gd
    plots: [worst-user, cdf, convergence, gain, fairness]
    methods:
      - gd
      - {method: du, drawn: false}
      - {model: du.h5, name: stored}
      - {method: random, name: no-sim, set: {system.layers: 0, solver.precoding: zero-forcing}}
    claims:
      - {text: A claim., method: du, beats: gd}
  by_link:
    cases:
      none: {solver.precoding: none}
      their rule: {solver.precoding: none-water-filling}
      fair: {solver.precoding: none, solver.goal: max-min, system.bands.subcarriers: 1}
      table: {system.cell: cell.npz}
    methods: [random]
  by_file:
    vary: solver.stages
    values: [1]
    set:
      system: {distance: 50 m, rician_factor_db: null, azimuth: null, elevation: 0}
      training: {file: training.npz, repeats: 1}
      evaluation: {file: test.npz}
    methods: [du]
