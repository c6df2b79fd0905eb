# Every key of simband 0.1.0, away from its default.
seed: 3
system:
  bands:
    - {frequency: 3 GHz, subcarrier_width: 100 kHz, subcarriers: 2}
    - {frequency: 9 GHz, subcarrier_width: 200 kHz, subcarriers: 1}
  layers: 3
  rows: 1
  columns: 2
  antennas: 3
  users: 3
  power: 30 dBm
  reference_frequency: 4 GHz
  depth: 4
  pitch: 25 mm
  atom_radius: 0.15
  antenna_pitch: 0.6
  antenna_radius: 0.2
  distance: [1 m, 2 m, 3 m]
  path_loss_exponent: 2.2
  noise_figure_db: 5
  impedance: 75 ohm
  model: one-way
  coupling: null
  phase_bits: 3
  insertion_loss_db: 0.5
solver: {stages: 2, outer: 1, precoding: wmmse, start: random, rounding: nearest, design_model: circuit}
training: {epochs: 2, channels: 2, batch: 1, learning_rate: 1e-2, backprop: blockwise, step_scale: log, decay: linear}
evaluation: {channels: 3}
sweeps:
  by_value:
    group: mine
    title: A title
    description: A description.
    axis: Power (dBm)
    vary: system.power
    values: [20 dBm, 30 dBm]
    set: {solver.precoding: water-filling}
    retrain: false
    plots: [rate, evaluations, time, learning, parameters]
    methods:
      - gd
      - {method: mbdu, name: learned, label: Learned, retrain: true, set: {solver.stages: 3}}
      - {method: du, trained: false}
      - own.py:Own
    claims:
      - {text: A claim., method: learned, beats: [gd], factor: 1.01, at: 30 dBm, against_at: 20 dBm}
  by_case:
    group: mine
    cases: {near: {system.distance: 1}, far: {system.distance: 9}}
    methods: [random]
