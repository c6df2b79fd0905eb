# simband's configuration. Your own file needs only the keys that it changes, and any key can be
# changed for one run, as in --set system.layers=3. The values here are the defaults.

preset: paper                  # or classic, grounded, mimo; any key that is written below wins over it
seed: 0

system:
  bands:                       # any number; the subcarriers are adjacent, around the carrier
    - {frequency: 3.5 GHz, subcarrier_width: 120 kHz, subcarriers: 4}
    - {frequency: 17.5 GHz, subcarrier_width: 480 kHz, subcarriers: 4}
  layers: 2                    # 0: no SIM
  rows: 7
  columns: 7
  antennas: 2
  antenna_rows: 1              # more: the antennas as a grid
  users: 2
  power: 10 W                  # or 40 dBm
  # Lengths in the device are in wavelengths, unless they have a unit such as mm.
  reference_frequency: null    # whose wavelength that is; null: the lowest band's carrier
  depth: 5                     # from the antennas to the last layer
  layer_gap: null              # null: depth/layers; the feed's gap is what is left
  pitch: 0.25                  # or λ/4
  atom_radius: null            # null: half the pitch
  antenna_pitch: 0.5
  antenna_radius: 0.25
  distance: 50 m               # or one for each user: [30 m, 80 m]
  placement: null              # or users at random: {distance: [20 m, 80 m], azimuth: [-60, 60], shadowing_db: 0}
  receiver_layers: null        # a number, 0 too: one receiver with such a stack, and `users` antennas
  path_loss_exponent: 2.5
  reference_gain_db: null      # the path gain at 1 m; null: that of free space
  delay_spread: null           # as 100 ns; null: the subcarriers fade independently
  rician_factor_db: null       # a direct ray beside the fading; null: Rayleigh
  azimuth: null                # the ray's, in degrees, as [-20, 35]; null: drawn within ±60°
  elevation: 0
  csi_error: 0                 # up to 1: the share of the fading that the transmitter does not know
  noise_figure_db: 7
  noise_power: null            # on each subcarrier, as -104 dBm, in place of the noise figure
  impedance: 50 ohm
  model: circuit               # or cascade, or one-way (the circuit without its reflections)
  ground_plane: null           # from each face to a ground plane behind it, as λ/4; null: free faces
  ground_reflection: 0.95      # the amplitude that such a plane gives back; below 1
  coupling: null               # or a file: .npz, .h5, .mat, Touchstone; null: Chu antennas
  cell: ideal                  # or delay-line, or a table: .csv, .npz, .h5, .mat, a folder of .s2p
  phase_bits: null             # null: continuous phases
  insertion_loss_db: 0         # in each pass through an atom
  weights: null                # one for each user, as [2, 1]
  consumption: null            # as {efficiency: 0.35, fixed: 5.5 W, per_antenna: 0 W, per_atom: 1.5 mW}
  targets: null                # for sensing, as [{azimuth: 30, elevation: 0, min_gain_db: 10}]

solver:
  stages: 6                    # T
  outer: 5                     # I_max
  precoding: water-filling     # or wmmse, zero-forcing, none, svd, none-water-filling, water-filling-literal
  goal: sum-rate               # or, with wmmse or none: max-min, weighted-sum-rate, proportional-fair,
                               # energy-efficiency, or your own as file.py:Name
  step: 0.1                    # GD's, and the first of DU and MBDU
  gradient: raw                # or normalised, with which those steps suit any system
  tolerance: null              # the field's error while searching; null: each method's own
  start: auto                  # or random, or prepared; auto: prepared for phasor only
  rounding: refined            # with phase_bits; or nearest
  design_model: null           # choose the phases in another model than they are judged in
  design_cell: null            # or for another cell, such as ideal
  options: {}                  # any values for a solver of your own, which finds them in self.options

training:                      # the paper's recipe
  file: null                   # your channels, in place of drawn ones
  repeats: 1                   # models for each point of a sweep; with more, intervals cover training
  epochs: 40
  channels: 32
  batch: 2
  learning_rate: 1e-3          # this key and those below are for DU and MBDU
  backprop: full               # or blockwise
  step_scale: linear           # or log
  decay: none                  # or linear: the learning rate falls to 0

evaluation:
  file: null
  channels: 200

# Run these with `simband sweep`, and draw them with `simband plot`.
# `simband list` names the built-in ones, and `simband list NAME` shows one to copy.
sweeps:
  my_power:
    vary: system.power
    values: [30 dBm, 40 dBm, 50 dBm]
    set: {solver.start: random}  # all methods start from the same phases
    methods: [random, gd-tuned, {method: phasor, trained: false}]
