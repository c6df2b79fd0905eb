preset: grounded
# It sets the keys below. Any key that you write wins over them.
#   system:
#     model: circuit
#     bands:
#     - {frequency: 28 GHz, subcarrier_width: 1 MHz, subcarriers: 1}
#     rows: 10
#     columns: 10
#     pitch: λ/2
#     antennas: 4
#     users: 4
#     distance: [17.290, 29.982, 43.577, 57.436]
#     path_loss_exponent: 3.5
#     power: 15 dBm
#     noise_power: -104 dBm
#     ground_plane: λ/4
#   solver: {precoding: none, stages: 10, outer: 5}

evaluation: {channels: 20}

# Run this with `simband sweep`, and draw it with `simband plot`.
sweeps:
  my_layers:
    vary: system.layers
    values: [1, 2, 4]
    unit: bit/s/Hz
    set: {solver.start: random}
    methods: [random, lbfgs, {method: phasor, trained: false}]
