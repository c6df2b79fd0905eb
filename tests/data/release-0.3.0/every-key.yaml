# Every key that simband 0.3.0 added, away from its default.
system:
  bands: [{frequency: 3.5 GHz, subcarrier_width: 1 MHz, subcarriers: 2}]
  rows: 2
  columns: 2
  pitch: λ/2
  depth: 2
  power: 100 mW
  ground_plane: λ/4
  ground_reflection: 0.6
  reference_gain_db: -40 dB
  delay_spread: 100 ns
  rician_factor_db: 0
  placement: {distance: [10 m, 30 m], azimuth: [-40, 50], shadowing_db: 3}
  weights: [3, 1]
  consumption: {efficiency: 0.35, fixed: 50 mW, per_antenna: 10 mW, per_atom: 1.5 mW}
  targets: [{azimuth: 30°, elevation: -10}]
solver: {stages: 3, outer: 1, start: random, gradient: normalised}
training: {epochs: 1, channels: 2}
evaluation: {channels: 4}
sweeps:
  by_option:
    vary: solver.options.mu
    values: [0.1, 0.3]
    plots: [rate, geometric-mean, weighted-rate, efficiency, power, target-gain]
    methods: [{method: "own.py:Ascent", name: own}]
    claims:
      - {text: A claim., method: own, beats: own, measure: efficiency, at: [0.3], against_at: 0.1}
  by_receiver:
    vary: [system.layers, system.receiver_layers]
    values: [0, 1]
    set: {system: {placement: null, rician_factor_db: null, targets: null}, solver.precoding: svd}
    methods: [random, gd]
  by_goal:
    cases:
      weighted: {solver.goal: weighted-sum-rate}
      fair: {solver.goal: proportional-fair}
      equal: {solver.goal: max-min}
      efficient: {solver.goal: energy-efficiency}
      own: {solver.goal: "own.py:Roots"}
      sensing: {system.targets: [{azimuth: 30, min_gain_db: -11 dBi}]}
    set: {solver: {precoding: wmmse, stages: 6, outer: 2}}
    plots: [score, rate-region, user-cdf]
    methods: [{method: phasor, trained: false}]
