# simband's configuration. Your own file needs only the keys that it changes, and any key can be
# changed for one run, as in --set system.layers=3. The values here are the defaults.

preset: paper                  # or multiband, grounded, classic, mimo; any key that you change below wins over it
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
  precoding: water-filling     # or wmmse (= optimised), zero-forcing, none, svd, none-water-filling, water-filling-literal,
                               # or your own as file.py:Name
  goal: sum-rate               # or, with optimised or none: max-min, weighted-sum-rate, proportional-fair,
                               # energy-efficiency, or your own as file.py:Name
  step: 0.1                    # GD's, and the first of DU and MBDU
  gradient: calibrated         # scaled to the paper's system at good phases; or normalised (at random ones), or raw
  tolerance: null              # the field's error while searching; null: each method's own
  start: auto                  # or random, or prepared; auto: prepared if all methods prefer that
  rounding: refined            # with phase_bits; or nearest
  design_model: null           # choose the phases in another model than they are judged in
  design_cell: null            # or for another cell, such as ideal
  options: {}                  # any values for your own solver, goal or precoder, as self.options

training:
  method: null                 # auto, backprop or evolution; null: backprop for DU and MBDU alone, else auto
  validation: null             # channels that choose the best model; null: up to 100, and backprop keeps its last
  file: null                   # your channels, in place of drawn ones
  repeats: 1                   # models for each point of a sweep; with more, intervals cover training
  # These are backprop's defaults, the paper's recipe. auto and evolution choose their own.
  epochs: 40
  channels: 32
  batch: 2
  sampling: fixed              # or fresh: new channels in each epoch
  learning_rate: 1e-3          # this key, batch and those below are for backpropagation
  backprop: full               # or blockwise
  step_scale: linear           # or log
  decay: none                  # or linear: the learning rate falls to 0
  cut_every: null              # cut the backward pass after so many stages, with a loss at each cut
  hessian_scale: 1             # below 1: calms the backward pass of a long unroll

evaluation:
  file: null
  channels: 200
  measures: []                 # functions of your own, as [file.py:name]
  options: {}                  # any values for those, which get them as the parameter options

presets:
  paper: {}
  classic:                     # An, Di Renzo, Debbah and Yuen, ICC 2023
    system:
      model: cascade
      bands: [{frequency: 28 GHz, subcarrier_width: 1 MHz, subcarriers: 1}]
      rows: 10
      columns: 10
      pitch: λ/2
      antennas: 4
      users: 4
      distance: [17.290, 29.982, 43.577, 57.436]
      path_loss_exponent: 3.5
      power: 15 dBm
      noise_power: -104 dBm
    solver: {precoding: none, stages: 10, outer: 5, step: 0.237841423}
    training: {method: auto}
  grounded:                    # the same users, served by a circuit that someone could build
    preset: classic
    system: {model: circuit, ground_plane: λ/4}
  multiband:                   # two bands on one grounded stack that beats bare antennas
    system:
      bands:
        - {frequency: 28 GHz, subcarrier_width: 120 kHz, subcarriers: 8}
        - {frequency: 38 GHz, subcarrier_width: 120 kHz, subcarriers: 16}
      rows: 10
      columns: 10
      pitch: 0.37
      ground_plane: 0.22
      depth: 2.2               # room for up to four layers
      layer_gap: 0.6
      antennas: 4
      users: 4
      distance: 40 m
      path_loss_exponent: 3.5
      delay_spread: 30 ns
      power: 1 W
    training: {method: auto}
  mimo:                        # An et al., IEEE JSAC 2023
    preset: classic
    system: {receiver_layers: 2, distance: 250 m, power: 20 dBm, noise_power: -110 dBm}

sweeps:

  # ---- The paper's figures: simband sweep --figure paper

  T_vs_rate:
    group: paper
    title: "Fig. 2a: rate against stages"
    description: >
      MBDU's Case 1 learns only the steps η, Case 2 only the momentum θ and the look-ahead ξ, and
      Case 3 all of them. A single stage has no momentum, so MBDU is judged from two stages on.
    reading: The figures
    vary: solver.stages
    values: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    axis: Stages T
    set: {solver.outer: 1}
    methods: &paper_methods
      - gd
      - du
      - &case_1 {method: mbdu-steps, label: MBDU Case 1 (learns η)}
      - &case_2 {method: mbdu-momentum, label: "MBDU Case 2 (learns θ, ξ)"}
      - &case_3 {method: mbdu, label: MBDU Case 3 (learns all)}
    retrain: true
    claims:
      - {<<: &du_beats_gd {text: DU beats GD., method: du, beats: gd}, figure: 2a}
      - <<: &mbdu_beats_du {text: MBDU beats DU and GD., method: mbdu, beats: [du, gd]}
        figure: 2a
        at: &with_momentum [2, 3, 4, 5, 6, 7, 8, 9, 10]
      - <<: &joint_is_best {text: Case 3 beats Cases 1 and 2., method: mbdu, beats: [mbdu-steps, mbdu-momentum]}
        figure: 2a
        at: *with_momentum

  I_vs_rate:
    group: paper
    title: "Fig. 2b: rate against outer iterations"
    description: Each outer iteration has six stages.
    reading: The figures
    vary: solver.outer
    values: [1, 2, 3, 4, 5]
    axis: Outer iterations
    set: {solver.stages: 6}
    methods: *paper_methods
    retrain: true
    claims:
      - {<<: *du_beats_gd, figure: 2b}
      - {<<: *mbdu_beats_du, figure: 2b}
      - {<<: *joint_is_best, figure: 2b}
      - &fewer_iterations {text: MBDU with 2 outer iterations beats GD with 5., figure: 2b, method: mbdu, beats: gd, at: 2, against_at: 5}

  subcarriers_vs_rate:
    group: paper
    title: "Fig. 3: rate against subcarriers"
    description: >
      The models are trained with 4 subcarriers in each band. The paper's text names no range, so the
      one up to 64 is our choice. The gradient grows with the subcarriers, so the learned steps
      overshoot in the end.
    reading: The figures
    vary: system.bands.subcarriers
    values: &subcarriers [2, 4, 8, 16, 32, 64]
    axis: Subcarriers in each band
    set: {solver: {stages: 6, outer: 5, gradient: raw}, system.bands.subcarriers: 4}
    methods: *paper_methods
    retrain: false
    plots: [gain, rate]
    claims:
      - &du_transfers {text: DU stays above GD up to 16 subcarriers., figure: 3, method: du, beats: gd, at: [2, 4, 8, 16]}
      - &mbdu_transfers {text: MBDU stays above GD up to 16 subcarriers., figure: 3, method: mbdu, beats: gd, at: [2, 4, 8, 16]}
      - &mbdu_transfers_far {text: MBDU stays above GD beyond 16 (our range)., figure: 3, method: mbdu, beats: gd, at: [32, 64]}

  subcarriers_normalised:
    group: paper
    title: "Fig. 3 with a normalised gradient"
    description: >
      The same models, with the gradient divided by one number for each system. That is our choice.
      It keeps the learned steps from overshooting, but it also weakens GD, whose short step had
      gained from a larger gradient.
    vary: system.bands.subcarriers
    values: *subcarriers
    axis: Subcarriers in each band
    set: {solver: {stages: 6, outer: 5, gradient: normalised}, system.bands.subcarriers: 4}
    methods: [gd, du, *case_3]
    retrain: false
    plots: [gain, rate]
    claims:
      - {text: DU stays above GD., method: du, beats: gd}
      - {text: MBDU stays above GD., method: mbdu, beats: gd}

  # ---- The paper's claims under other readings, and on a better device: simband sweep --figure claims

  order_over_repeats:
    <<: &one_reading
      group: claims
      axis: Stages × outer iterations, and subcarriers in each band
      cases:
        3 × 1: {solver: {stages: 3, outer: 1}}
        6 × 1: {solver.outer: 1}
        6 × 2: {solver.outer: 2}
        6 × 5: {}
        6 × 5, 16: {system.bands.subcarriers: 16}
        6 × 5, 64: {system.bands.subcarriers: 64}
      plots: [gain]
      methods:
        - gd
        - {method: gd-tuned, train_at: &four_subcarriers {system.bands.subcarriers: 4}}
        - {method: du, train_at: *four_subcarriers}
        - &untrained_mbdu {method: mbdu, name: mbdu-untrained, label: "MBDU, untrained", trained: false}
        - {<<: *case_1, train_at: *four_subcarriers}
        - {<<: *case_2, train_at: *four_subcarriers}
        - {<<: *case_3, train_at: *four_subcarriers}
      claims:
        - {<<: [*du_beats_gd, &in_2a {figure: 2a, at: [3 × 1, 6 × 1]}]}
        - {<<: [*mbdu_beats_du, *in_2a]}
        - {<<: [*joint_is_best, *in_2a]}
        - {<<: *in_2a, text: MBDU beats GD at its best step., method: mbdu, beats: gd-tuned}
        - {<<: [*du_beats_gd, &in_2b {figure: 2b, at: [6 × 1, 6 × 2, 6 × 5]}]}
        - {<<: [*mbdu_beats_du, *in_2b]}
        - {<<: [*joint_is_best, *in_2b]}
        - {<<: *fewer_iterations, at: 6 × 2, against_at: 6 × 5}
        - &du_beats_tuned {text: DU beats GD at its best step (30 evaluations)., figure: 2b, method: du, beats: gd-tuned, at: 6 × 5}
        - &mbdu_beats_tuned {text: MBDU beats GD at its best step (30 evaluations)., figure: 2b, method: mbdu, beats: gd-tuned, at: 6 × 5}
        - &momentum_pays {<<: *in_2b, text: "Momentum pays: untrained MBDU beats GD.", method: mbdu-untrained, beats: gd}
        - &learning_pays {<<: *in_2b, text: "Learning pays: MBDU beats untrained MBDU.", method: mbdu, beats: mbdu-untrained}
        - {<<: *du_transfers, at: [6 × 5, "6 × 5, 16"]}
        - {<<: *mbdu_transfers, at: [6 × 5, "6 × 5, 16"]}
        - {<<: *mbdu_transfers_far, at: "6 × 5, 64"}
    title: "Reading 1: ours, with training in the intervals"
    description: Each reading takes six points of Figs. 2 and 3.
    reading: Four trainings
    set: {solver.gradient: raw, training.repeats: 4}

  claims_literal:
    <<: *one_reading
    title: "Reading 2: water-filling as printed"
    description: Eq. (7) without the subcarriers' widths.
    reading: Eq. (7) as printed
    set: {solver: {gradient: raw, precoding: water-filling-literal}, training.repeats: 4, evaluation.channels: 100}

  claims_held:
    <<: *one_reading
    title: "Reading 3: the precoders held during the stages"
    description: This is nearest to Algorithm 1 as printed. The precoders are those of WMMSE.
    reading: Precoders held
    set: {solver: {gradient: raw, precoding: wmmse}, evaluation.channels: 100}

  claims_auto:
    <<: *one_reading
    title: "Reading 4: better training"
    description: All models are trained by our method auto, in place of the paper's recipe.
    reading: Trained by auto
    set: {solver.gradient: raw, training.method: auto, evaluation.channels: 100}

  multiband_budget:
    group: claims
    title: "The preset multiband 1: rate against outer iterations"
    description: Each outer iteration has six stages. The training is a short one by the method auto.
    reading: Preset multiband
    vary: solver.outer
    values: [1, 2, 5]
    axis: Outer iterations
    set: &on_multiband
      preset: multiband
      solver.outer: 2
      training: {epochs: 30, channels: 16, validation: 16}
      evaluation.channels: 40
    methods:
      - gd
      - gd-tuned
      - du
      - *untrained_mbdu
      - {method: examples/one_step_mbdu.py:OneStepMbdu, name: one-step, label: "MBDU, one step for both bands"}
      - mbdu
      - &bare_antennas {method: random, name: no-sim, label: No SIM, set: {system.layers: 0}}
    claims:
      - {<<: *du_beats_gd, figure: 2b}
      - {<<: *mbdu_beats_du, figure: 2b}
      - *fewer_iterations
      - {<<: *du_beats_tuned, at: 5}
      - {<<: *mbdu_beats_tuned, at: 5}
      - {<<: *momentum_pays, at: [1, 2, 5]}
      - {<<: *learning_pays, at: [1, 2, 5]}
      - {text: A step for each band beats one step for both., method: mbdu, beats: one-step}
      - {text: A SIM with MBDU beats no SIM., method: mbdu, beats: no-sim, at: 5}

  multiband_power:
    group: claims
    title: "The preset multiband 2: rate against power"
    description: The models for 30 evaluations, which were trained at 30 dBm with two layers.
    vary: system.power
    values: [20 dBm, 30 dBm, 40 dBm]
    set: {<<: *on_multiband, solver.outer: 5}
    retrain: false
    plots: [rate, band-rates]
    methods: &multiband_methods [gd, gd-tuned, du, mbdu, *bare_antennas]
    claims: &multiband_claims
      - *du_beats_gd
      - *mbdu_beats_du
      - {text: A SIM with MBDU beats no SIM., method: mbdu, beats: no-sim}

  multiband_layers:
    group: claims
    title: "The preset multiband 3: rate against layers"
    description: The same models. Each added layer brings the stack 0.6 λ nearer to the antennas.
    vary: system.layers
    values: [1, 2, 3, 4]
    set: {<<: *on_multiband, solver.outer: 5}
    retrain: false
    methods: *multiband_methods
    claims: *multiband_claims

  # ---- A reviewer's baselines: simband sweep --figure baselines

  baselines_power:
    group: baselines
    title: A SIM beside hybrid and digital arrays
    description: >
      Four users on the preset grounded. The SIM has 2 layers of 10 × 10 atoms, 4 antennas and a
      digital precoder, and its models are trained at 15 dBm. Both arrays have 10 × 10 antennas in
      the same aperture, with no ground plane and no loss in their feeds, and the hybrid one has 4
      RF chains. An RF chain draws 250 mW and a phase shifter 1 mW (Gao et al., IEEE JSAC 2016). An
      atom draws 7.8 mW, as one of 6 bits does (Huang et al., IEEE TWC 2019). The amplifiers'
      efficiency is 0.39 (Björnson et al., IEEE TWC 2015).
    vary: system.power
    values: [5 dBm, 15 dBm, 25 dBm, 35 dBm]
    unit: bit/s/Hz
    set:
      preset: grounded
      system.consumption: {efficiency: 0.39, per_antenna: 250 mW, per_atom: 7.8 mW}
      solver: {precoding: water-filling, stages: 6, outer: 2, start: random}
      evaluation.channels: 100
    retrain: false
    plots: [rate, efficiency, latency]
    methods:
      - {method: phasor, label: "SIM, phasor"}
      - {method: mbdu, label: "SIM, MBDU"}
      - {method: examples/unfolded_wmmse.py:UnfoldedWmmse, name: joint, label: "SIM, unfolded WMMSE"}
      - {method: examples/black_box.py:BlackBox, name: black-box, label: "SIM, black-box network", set: {solver: {stages: 1, outer: 1}}}
      - {method: random, label: "SIM, random phases"}
      - {method: random, name: prepared, label: "SIM, prepared start", drawn: false, set: {solver.start: prepared}}
      - method: random
        name: hybrid
        label: Hybrid array
        set:
          system: &bare_array {layers: 0, antennas: 100, antenna_rows: 10}
          system.consumption: {efficiency: 0.39, fixed: 1 W, per_antenna: 4 mW}
          solver.precoding: examples/precoders/hybrid.py:Hybrid
      - {method: random, name: digital, label: Digital array, set: {system: *bare_array}}
    claims:
      - {text: The black-box network beats random phases., method: black-box, beats: random}
      - {text: The black-box network beats the prepared start., method: black-box, beats: prepared}
      - {text: MBDU beats the black-box network., method: mbdu, beats: black-box}
      - {text: Unfolded WMMSE beats MBDU., method: joint, beats: mbdu}
      - {text: The SIM has a higher rate than the hybrid array., method: phasor, beats: hybrid}
      - {text: The SIM is more efficient than the hybrid array., method: phasor, beats: hybrid, measure: efficiency}
      - {text: The SIM is more efficient than the digital array., method: phasor, beats: digital, measure: efficiency}

  baselines_joint:
    group: baselines
    title: Unfolding the precoders too
    description: >
      On the paper's system. Both solvers hold WMMSE precoders while the phases move, but the joint
      one renews them at each stage. MBDU is trained by the paper's recipe.
    set: {solver.outer: 2, evaluation.channels: 100}
    methods:
      - {method: examples/unfolded_wmmse.py:UnfoldedWmmse, name: joint, label: Unfolded WMMSE}
      - {method: examples/unfolded_wmmse.py:UnfoldedWmmse, name: untrained, label: "Unfolded WMMSE, untrained", trained: false}
      - {method: mbdu, label: MBDU with WMMSE, set: {solver.precoding: wmmse, training.method: backprop}}
    claims:
      - {text: Training improves unfolded WMMSE., method: joint, beats: untrained}
      - {text: Unfolded WMMSE beats MBDU with WMMSE., method: joint, beats: mbdu}

  # ---- The experiment of An, Di Renzo, Debbah and Yuen: simband sweep --figure classic

  classic_layers:
    group: classic
    title: "Classic 1: rate against layers"
    description: >
      There is no digital precoder, and all methods start from the same random phases. The
      algorithm of An et al. runs to its end, which takes 150 to 350 evaluations. MBDU has 30, and
      L-BFGS and untrained phasor have 50.
    vary: system.layers
    values: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
    unit: bit/s/Hz
    set:
      preset: classic
      solver.start: random
      evaluation.channels: 40
    methods:
      - {method: gd-halving, label: An et al., set: {solver.precoding: none-water-filling}}
      - method: mbdu
        set:
          solver: {stages: 6, gradient: normalised, step: 0.02}
          training: {method: backprop, backprop: blockwise, step_scale: log, decay: linear, learning_rate: 0.05, epochs: 12, batch: 4}
      - lbfgs
      - &untrained_phasor {method: phasor, label: "Phasor, untrained", trained: false}
      - {method: random, name: no-sim, label: "No SIM, zero-forcing", set: {system.layers: 0, solver.precoding: zero-forcing}}
    claims:
      - {text: Phasor with 50 evaluations beats the algorithm of An et al., method: phasor, beats: gd-halving}
      - {text: MBDU with 30 evaluations beats the algorithm of An et al., method: mbdu, beats: gd-halving}
      - {text: A SIM with phasor beats no SIM., method: phasor, beats: no-sim}

  classic_models:
    group: classic
    title: "Classic 2: the cascade and the circuit"
    description: >
      Untrained phasor with 50 evaluations. In the circuit each face radiates half its power
      backwards, which the cascade leaves out.
    vary: system.layers
    values: [1, 2, 4, 7]
    unit: bit/s/Hz
    set: {preset: classic, evaluation.channels: 20}
    methods:
      - {method: phasor, name: cascade, label: Cascade, trained: false}
      - {method: phasor, name: circuit, label: Circuit, trained: false, set: {system.model: circuit}}
    claims:
      - {text: The cascade promises more than the circuit delivers., method: cascade, beats: circuit}

  classic_goals:
    group: classic
    title: "Classic 3: sum rate against the worst user's"
    description: Untrained phasor with 50 evaluations, for each of the two goals.
    vary: system.layers
    values: [1, 2, 4, 7]
    unit: bit/s/Hz
    set: {preset: classic, evaluation.channels: 40}
    plots: [fairness]
    methods:
      - {method: phasor, name: sum-rate, label: "Goal: sum rate", trained: false}
      - {method: phasor, name: max-min, label: "Goal: worst user", trained: false, set: {solver.goal: max-min}}

  # ---- Ground planes behind the faces: simband sweep --figure grounded

  grounded_layers:
    group: grounded
    title: "Ground planes 1: rate against layers"
    description: >
      The classic setting in three models of the hardware. Untrained phasor has 250 evaluations
      from random phases. The planes lie λ/4 behind the faces.
    vary: system.layers
    values: [1, 2, 4, 7, 10]
    unit: bit/s/Hz
    set: &long_search {preset: grounded, solver: {outer: 25, start: random}, evaluation.channels: 20}
    methods:
      - {method: phasor, name: cascade, label: Cascade, trained: false, set: {system: {model: cascade, ground_plane: null}}}
      - &with_planes {method: phasor, name: grounded, label: "Circuit, ground planes", trained: false}
      - &without_planes {method: phasor, name: free, label: "Circuit, free-standing", trained: false, set: {system.ground_plane: null}}
      - {method: random, name: no-sim, label: "No SIM, zero-forcing", set: {system.layers: 0, solver.precoding: zero-forcing}}
    claims:
      - {text: Ground planes raise the rate of the circuit., method: grounded, beats: free}
      - {text: A grounded stack of two or more layers beats no SIM., method: grounded, beats: no-sim, at: [2, 4, 7, 10]}
      - {text: The cascade promises more than the grounded circuit delivers., method: cascade, beats: grounded}
      - {text: "With ground planes, 7 layers beat 4.", method: grounded, beats: grounded, at: 7, against_at: 4}

  grounded_search:
    group: grounded
    title: "Ground planes 1b: deep stacks, and the length of the search"
    description: A deeper stack has more phases, so a drop with the layers may come from the search alone.
    vary: system.layers
    values: [7, 10]
    lines: {vary: solver.outer, values: [5, 30, 120]}
    unit: bit/s/Hz
    set: {preset: grounded, solver.start: random, evaluation.channels: 10}
    methods: [{method: phasor, trained: false}]
    claims:
      - {text: Seven layers beat ten., method: phasor, beats: phasor, at: 7, against_at: 10}

  grounded_design:
    group: grounded
    title: "Ground planes 2: phases that were designed in the cascade"
    description: All phases are judged on the grounded circuit, with powers that are fitted to it.
    vary: system.layers
    values: [1, 2, 4, 7]
    unit: bit/s/Hz
    set: *long_search
    methods:
      - {method: phasor, name: grounded, label: Designed on the circuit, trained: false}
      - {method: phasor, name: cascade, label: Designed in the cascade, trained: false, set: {solver.design_model: cascade}}
      - random
    claims:
      - {text: Designing in the cascade costs rate., method: grounded, beats: cascade}
      - {text: Phases from the cascade still beat random ones., method: cascade, beats: random}

  grounded_gap:
    group: grounded
    title: "Ground planes 3: rate against the gap"
    description: >
      Four layers, and untrained phasor with 50 evaluations. The depth stays 5 wavelengths, so
      wider gaps bring the first layer nearer to the antennas.
    vary: system.layer_gap
    values: [0.5, 0.625, 0.75, 0.875, 1, 1.25]
    axis: Gap between layers (λ)
    unit: bit/s/Hz
    set: {preset: grounded, system.layers: 4, solver.start: random, evaluation.channels: 20}
    methods: [*with_planes, *without_planes]
    claims:
      - {text: Ground planes help at every gap., method: grounded, beats: free}

  grounded_paper:
    group: grounded
    title: "Ground planes 4: the paper's solvers"
    description: >
      The paper's system with planes λ/4 behind the faces, and the gradient normalised. Infinite
      planes flatter its small faces, which lie far apart.
    vary: solver.outer
    values: [1, 2, 3]
    axis: Outer iterations
    set: {system.ground_plane: λ/4, solver: {stages: 6, gradient: normalised}, evaluation.channels: 100}
    methods: [gd, du, mbdu]
    claims: [*du_beats_gd, *mbdu_beats_du]

  # ---- Other goals than the sum rate: simband sweep --figure goals

  goals_efficiency:
    group: goals
    title: "Goals 1: energy efficiency against layers"
    description: >
      Grounded layers of 6 × 6 atoms, with WMMSE and a budget of 1 W. The amplifiers' efficiency is
      0.35, and the transmitter draws 0.5 W and 1.5 mW for each atom. Untrained phasor has 250
      evaluations from random phases, here and in the other three sweeps.
    vary: system.layers
    values: [1, 2, 3, 4, 6]
    unit: bit/s/Hz
    set:
      <<: &small_stack
        preset: grounded
        system: {rows: 6, columns: 6, depth: 3, power: 1 W}
        solver: {precoding: wmmse, outer: 25, start: random}
        evaluation.channels: 20
      system.consumption: {efficiency: 0.35, fixed: 0.5 W, per_atom: 1.5 mW}
    plots: [efficiency, power]
    methods:
      - &for_efficiency {method: phasor, name: efficient, label: "Goal: efficiency", trained: false, set: {solver.goal: energy-efficiency}}
      - &for_rate {method: phasor, name: sum-rate, label: "Goal: sum rate", trained: false}
    claims:
      - {text: Designing for efficiency raises it., method: efficient, beats: sum-rate, measure: efficiency}
      - {text: Two layers are more efficient than one., method: efficient, beats: efficient, measure: efficiency, at: 2, against_at: 1}
      - {text: Six layers are more efficient than two., method: efficient, beats: efficient, measure: efficiency, at: 6, against_at: 2}

  goals_region:
    group: goals
    title: "Goals 2: the rate region of two users"
    description: Two layers, and users at 20 m and 40 m. Their weights trace the region.
    vary: system.weights
    values: [[1, 0], [10, 1], [3, 1], [1, 1], [1, 3], [1, 10], [0, 1]]
    unit: bit/s/Hz
    set:
      <<: *small_stack
      system.users: 2
      system.distance: [20 m, 40 m]
      solver.goal: weighted-sum-rate
    plots: [rate-region]
    methods:
      - &with_wmmse {method: phasor, name: wmmse, label: WMMSE, trained: false}
      - &with_none {method: phasor, name: none, label: No precoder, trained: false, set: {solver.precoding: none}}
    claims:
      - {text: A digital precoder widens the region., method: wmmse, beats: none, measure: weighted-rate}

  goals_sensing:
    group: goals
    title: "Goals 3: sum rate against the required sensing gain"
    description: Two layers, and one target at an azimuth of 30°.
    vary: system.targets.min_gain_db
    values: [-5 dBi, 0 dBi, 4 dBi, 8 dBi, 10 dBi, 12 dBi]
    axis: Required gain (dBi)
    unit: bit/s/Hz
    set:
      <<: *small_stack
      system.targets: [{azimuth: 30}]
    plots: [rate, target-gain]
    methods: [*with_wmmse, *with_none]
    claims:
      - {text: A required gain of 8 dBi costs rate., method: wmmse, beats: wmmse, at: -5 dBi, against_at: 8 dBi}

  goals_users:
    group: goals
    title: "Goals 4: the users' rates under each goal"
    description: >
      Two layers, and four users at random between 20 m and 80 m, with the weights 2, 1, 1 and 1.
      Every design is judged on every measure.
    cases: {random users: {system.placement: {distance: [20 m, 80 m]}}}
    unit: bit/s/Hz
    set:
      <<: *small_stack
      system.weights: [2, 1, 1, 1]
      system.consumption: {efficiency: 0.35, fixed: 0.5 W, per_atom: 1.5 mW}
      evaluation.channels: 60
    plots: [user-cdf]
    methods:
      - *for_rate
      - {method: phasor, name: weighted, label: "Goal: weighted rate", trained: false, set: {solver.goal: weighted-sum-rate}}
      - {method: phasor, name: fair, label: "Goal: proportional fair", trained: false, set: {solver.goal: proportional-fair}}
      - {method: phasor, name: max-min, label: "Goal: worst user", trained: false, set: {solver.goal: max-min}}
      - *for_efficiency
    claims:
      - {text: The sum-rate design has the highest sum rate., method: sum-rate, beats: [weighted, fair, max-min, efficient]}
      - {text: The weighted design has the highest weighted rate., method: weighted, beats: [sum-rate, fair, max-min, efficient], measure: weighted-rate}
      - {text: The fair design has the highest geometric mean., method: fair, beats: [sum-rate, weighted, max-min, efficient], measure: geometric-mean}
      - {text: The max-min design serves the worst user best., method: max-min, beats: [sum-rate, weighted, fair, efficient], measure: worst-user}
      - {text: The efficient design has the highest efficiency., method: efficient, beats: [sum-rate, weighted, fair, max-min], measure: efficiency}

  # ---- A stack at each end of a point-to-point link: simband sweep --figure mimo

  mimo_layers:
    group: mimo
    title: "MIMO: rate against the layers at each end"
    description: >
      Four streams over 250 m. With no digital processing, each receiving antenna decodes its own
      stream; with SVD, all are decoded jointly. Untrained phasor has 60 evaluations from random
      phases. These are physical rates, with the path loss and no free scaling of the channel.
    vary: [system.layers, system.receiver_layers]
    values: [1, 2, 4, 7]
    axis: Layers at each end
    unit: bit/s/Hz
    plots: [{plot: rate, log: y}]
    set: {preset: mimo, solver: {outer: 6, start: random}, evaluation.channels: 20}
    methods:
      - {method: phasor, name: cascade-svd, label: "Cascade, SVD", trained: false, set: {solver.precoding: svd}}
      - {method: phasor, name: cascade, label: "Cascade, waves only", trained: false}
      - {method: phasor, name: grounded-svd, label: "Grounded, SVD", trained: false, set: {system: &planes {model: circuit, ground_plane: λ/4}, solver.precoding: svd}}
      - {method: phasor, name: grounded, label: "Grounded, waves only", trained: false, set: {system: *planes}}
      - {method: random, name: bare, label: "No SIM, point sources", set: {system: {layers: 0, receiver_layers: 0}, solver.precoding: svd}}
      - {method: random, name: bare-dipoles, label: "No SIM, dipoles", set: {system: {layers: 0, receiver_layers: 0, model: circuit}, solver.precoding: svd}}
    claims:
      - {text: "In the cascade, two stacks with no digital processing beat bare antennas.", method: cascade, beats: bare}
      - {text: "In the grounded circuit, they beat bare antennas too.", method: grounded, beats: bare-dipoles}
      - {text: "In the grounded circuit, digital processing still adds rate.", method: grounded-svd, beats: grounded}

  # ---- Honest baselines and better solvers: simband sweep --figure extras

  all_methods:
    group: extras
    title: All methods at the paper's system
    description: >
      The methods are grouped by their budget, and start from random phases unless their name says
      otherwise. The best that we know is phasor with 1,500 evaluations from the prepared start.
      "Blockwise" training cuts the backward pass at each outer iteration, learns the steps as
      logarithms, and lets the learning rate fall from 0.03 to 0.
    set: {solver: {stages: 6, outer: 5, start: random}, evaluation.channels: 100}
    reference: best-known
    methods:
      - gd
      - &papers_du {method: du, set: &papers_recipe {training.method: backprop}}
      - &papers_mbdu {method: mbdu, set: *papers_recipe}
      - &mbdu_blockwise
        method: mbdu
        name: mbdu-blockwise
        label: MBDU, blockwise
        set: &blockwise
          training: {method: backprop, backprop: blockwise, step_scale: log, decay: linear, learning_rate: 3e-2}
      - phasor
      - gd-tuned
      - {method: gd-backtracking, drawn: false}
      - lbfgs
      - random
      - {method: phasor, name: phasor-untrained, label: "Phasor, untrained", trained: false}
      - {method: phasor, name: phasor-6, label: "Phasor, 6 steps", set: {solver.outer: 1}}
      - {method: lbfgs, name: lbfgs-600, label: "L-BFGS, 600 steps", set: {solver.outer: 100}}
      - {method: phasor, name: phasor-600, label: "Phasor, 600 steps", trained: false, set: {solver.outer: 100}}
      - {method: phasor, name: best-known, label: Best known, trained: false, set: {solver: {outer: 250, start: prepared}}}
      - &lbfgs_prepared {method: lbfgs, name: lbfgs-prepared, label: "L-BFGS, prepared start", drawn: false, set: &prepared {solver.start: prepared}}
      - &phasor_prepared {method: phasor, name: phasor-prepared, label: "Phasor, untrained, prepared start", trained: false, drawn: false, set: *prepared}
    claims:
      - {text: "MBDU by the paper's recipe beats GD at its best step.", method: mbdu, beats: gd-tuned}
      - {text: "Blockwise training gains 15% on the paper's recipe.", method: mbdu-blockwise, beats: mbdu, factor: 1.15}
      - {text: Blockwise MBDU beats GD at its best step., method: mbdu-blockwise, beats: gd-tuned}
      - {text: Phasor with 30 gradients reaches 90% of the best known., method: phasor, beats: best-known, factor: 0.9}
      - {text: Untrained phasor beats L-BFGS from random phases., method: phasor-untrained, beats: lbfgs}
      - {text: Untrained phasor beats L-BFGS from the prepared start., method: phasor-prepared, beats: lbfgs-prepared}
      - {text: Phasor beats L-BFGS at 600 evaluations., method: phasor-600, beats: lbfgs-600}
      - {text: "Phasor with 6 gradients beats the paper's MBDU with 30.", method: phasor-6, beats: mbdu}
      - {text: Training improves phasor., method: phasor, beats: phasor-untrained}

  learned_steps:
    group: extras
    title: What DU and MBDU learn
    set: {solver: {stages: 6, outer: 5, start: random}, evaluation.channels: 100}
    plots: [parameters, learning]
    methods: [*papers_du, *papers_mbdu, *mbdu_blockwise]

  budget_vs_rate:
    group: extras
    title: Rate against evaluations and time
    description: >
      Six stages in each outer iteration, so 6 to 60 gradients. Backtracking spends further
      evaluations on its line searches.
    vary: solver.outer
    values: [1, 2, 5, 10]
    axis: Outer iterations
    set: {solver.stages: 6, solver.start: random, evaluation.channels: 100}
    plots: [evaluations, time]
    methods:
      - gd
      - {<<: *papers_du, drawn: false}
      - *papers_mbdu
      - *mbdu_blockwise
      - phasor
      - gd-tuned
      - gd-backtracking
      - lbfgs
      - {method: random, drawn: false}
      - *phasor_prepared
      - *lbfgs_prepared
    claims:
      - text: From random phases, phasor leads at every budget.
        method: phasor
        beats: [gd, du, mbdu, mbdu-blockwise, gd-tuned, gd-backtracking, lbfgs]
      - text: From the prepared start, phasor beats L-BFGS at every budget.
        method: phasor-prepared
        beats: lbfgs-prepared
      - text: MBDU by the paper's recipe beats GD at its best step at every budget.
        method: mbdu
        beats: gd-tuned

  transfer:
    group: extras
    title: Transfer to other systems
    description: >
      GD's step is tuned anew for each system. The learned solvers keep what they learned at the
      default one. All start from the same random phases.
    set: &random_start {solver.start: random}
    cases:
      4 layers: {system.layers: 4}
      4 users and antennas: {system.users: 4, system.antennas: 4}
      64 subcarriers: {system.bands.subcarriers: 64}
      20 dB less power: {system.power: 20 dBm}
    retrain: false
    methods: [{method: gd-tuned, retrain: true}, *papers_mbdu, *mbdu_blockwise, phasor]
    claims:
      - {text: "Without retraining, phasor beats a retuned GD.", method: phasor, beats: gd-tuned}
      - {text: "Without retraining, MBDU beats a retuned GD.", method: mbdu, beats: gd-tuned}

  users_vs_rate:
    group: extras
    title: Water-filling against WMMSE
    description: Four antennas. Phasor is untrained.
    vary: system.users
    values: [2, 4, 6, 8]
    set: {system.antennas: 4, solver.start: random}
    methods:
      - {method: random, label: "Random, water-filling"}
      - {method: random, name: random-wmmse, label: "Random, WMMSE", set: {solver.precoding: wmmse}}
      - {method: phasor, label: "Phasor, water-filling", trained: false}
      - {method: phasor, name: phasor-wmmse, label: "Phasor, WMMSE", trained: false, set: {solver.precoding: wmmse}}
    claims:
      - {text: WMMSE beats water-filling at random phases., method: random-wmmse, beats: random}
      - {text: WMMSE beats water-filling with phasor., method: phasor-wmmse, beats: phasor}

  # ---- Learned solvers, ours and a user's: simband sweep --figure learned

  learned_budget:
    group: learned
    title: "Learned solvers 1: rate against evaluations"
    description: >
      All methods start from the same random phases, so neural does not learn its start here. Each
      point has its own models, which are all trained by the method auto, with no settings.
    vary: solver.outer
    values: [1, 2, 5]
    axis: Outer iterations of six stages
    set: {solver: {stages: 6, start: random}}
    plots: [evaluations, time]
    methods:
      - gd
      - mbdu
      - &example_solver {method: examples/rms_momentum.py:RmsMomentum, name: example, label: Unfolded RMS momentum}
      - phasor
      - {method: phasor, name: phasor-untrained, label: "Phasor, untrained", trained: false, drawn: false}
      - neural
    claims:
      - {text: The example's solver beats MBDU., method: example, beats: mbdu}
      - {text: Neural beats MBDU and the example's solver., method: neural, beats: [mbdu, example]}
      - {text: "Neural beats phasor, trained or not.", method: neural, beats: [phasor, phasor-untrained]}

  learned_transfer:
    group: learned
    title: "Learned solvers 2: the same models on other systems"
    description: >
      The models for 12 evaluations, which were trained on the paper's system and are not
      retrained. All start from the same random phases.
    set: {solver: {stages: 6, outer: 2, start: random}, evaluation.channels: 100}
    cases:
      as trained: {}
      4 layers: {system.layers: 4}
      9 × 9 atoms: {system.rows: 9, system.columns: 9}
      4 users: {system.users: 4, system.antennas: 4}
      32 sub-carriers: {system.bands.subcarriers: 16}
      10 m: {system.distance: 10 m}
    retrain: false
    plots: [gain]
    reference: phasor
    methods:
      - gd
      - mbdu
      - *example_solver
      - phasor
      - neural
    claims:
      - {text: "Without retraining, the example's solver beats MBDU.", method: example, beats: mbdu}
      - {text: "Without retraining, neural beats phasor.", method: neural, beats: phasor}

  # ---- Design choices: simband sweep --figure design

  layers_vs_rate:
    group: design
    title: Layers
    description: >
      The depth stays 5 wavelengths, so more layers have narrower gaps, unless the gaps are fixed.
    vary: system.layers
    values: [1, 2, 3, 4, 6]
    set: *random_start
    methods:
      - random
      - gd-tuned
      - *untrained_phasor
      - {method: phasor, name: narrow, label: "Phasor, gaps of λ/2", trained: false, set: {system.layer_gap: λ/2}}
      - {method: random, name: no-sim, label: No SIM, set: {system.layers: 0}}
    claims:
      - {text: More layers give more rate than one., method: phasor, beats: phasor, at: [2, 3, 4, 6], against_at: 1}
      - {text: Narrow gaps beat even ones., method: narrow, beats: phasor, at: [2, 3, 4, 6]}
      - {text: A SIM beats no SIM., method: narrow, beats: no-sim}

  atoms_vs_rate:
    group: design
    title: Atoms
    description: Square layers at a fixed pitch, so the aperture grows too.
    vary: [system.rows, system.columns]
    values: [3, 5, 7, 9, 12]
    axis: atoms
    set: *random_start
    methods: &design_methods [random, gd-tuned, *untrained_phasor]

  power_vs_rate:
    group: design
    title: Power
    vary: system.power
    values: &powers [10 dBm, 20 dBm, 30 dBm, 40 dBm, 50 dBm]
    set: *random_start
    methods: *design_methods

  bits_vs_rate:
    group: design
    title: Phase bits
    description: >
      All methods have 55 evaluations of untrained phasor. Refined rounding spends 25 of them while
      it rounds.
    vary: system.phase_bits
    values: [1, 2, 3, 4, 6]
    methods:
      - {method: phasor, label: Refined rounding, trained: false}
      - {method: phasor, name: nearest, label: Plain rounding, trained: false, set: {solver: {rounding: nearest, stages: 11}}}
      - {method: phasor, name: continuous, label: Continuous phases, trained: false, set: {system.phase_bits: null, solver.stages: 11}}
    claims:
      - {text: Refined rounding beats plain rounding., method: phasor, beats: nearest}

  pitch_vs_rate:
    group: design
    title: Pitch
    description: >
      The paper gives no pitch. The atoms' radius is half of it. The jump at 0.15 λ comes from the
      high band. From 0.2 λ on, its atoms lie a wavelength or more apart, and grating lobes send most
      of its power past the next layer. A gap then loses 16 dB or more, against 8.5 dB at 0.15 λ.
    vary: system.pitch
    values: &pitches [0.15, 0.2, 0.25, 0.35, 0.5]
    set: *random_start
    methods: [gd, du, mbdu, gd-tuned, *untrained_phasor]
    claims:
      - {text: GD < DU at every pitch., method: du, beats: gd}
      - {text: DU < MBDU at every pitch., method: mbdu, beats: du}

  coupling_vs_rate:
    group: design
    title: What ignoring coupling costs
    description: >
      Untrained phasor chooses the phases in three models. All are judged on the full circuit, with
      precoders that are fitted to it.
    vary: system.pitch
    values: *pitches
    set: *random_start
    methods:
      - {method: phasor, label: Designed on the circuit, trained: false}
      - {method: phasor, name: one-way, label: Reflections left out, trained: false, set: {solver.design_model: one-way}}
      - {method: phasor, name: cascade, label: Designed on the cascade, trained: false, set: {solver.design_model: cascade}}
      - random
    claims:
      - {text: Ignoring reflections costs rate at every pitch., method: phasor, beats: [one-way, cascade]}

  bands_vs_rate:
    group: design
    title: Two bands against one
    description: The same device and the same total power. Phasor is untrained.
    vary: system.power
    values: *powers
    set: {system.reference_frequency: 3.5 GHz}
    methods:
      - {method: phasor, name: both, label: Both bands, trained: false}
      - method: phasor
        name: low
        label: 3.5 GHz alone
        trained: false
        set: {system.bands: [{frequency: 3.5 GHz, subcarrier_width: 120 kHz, subcarriers: 4}]}
      - method: phasor
        name: high
        label: 17.5 GHz alone
        trained: false
        set: {system.bands: [{frequency: 17.5 GHz, subcarrier_width: 480 kHz, subcarriers: 4}]}
    claims:
      - {text: Both bands beat each alone., method: both, beats: [low, high], at: [40 dBm, 50 dBm]}
      - {text: Both bands are never 1% behind one alone., method: both, beats: [low, high], factor: 0.99}

  cells_vs_rate:
    group: design
    title: What delay lines cost
    description: >
      A delay line turns the high band five times as far as the low one. Phasor is untrained.
    vary: solver.outer
    values: [1, 2, 5, 10]
    axis: Outer iterations of six steps
    methods:
      - {method: phasor, name: ideal, label: Ideal cells, trained: false}
      - {method: phasor, name: delay-line, label: Delay lines, trained: false, set: {system.cell: delay-line}}
      - method: phasor
        name: as-if-ideal
        label: Delay lines, designed as ideal
        trained: false
        set: {system.cell: delay-line, solver.design_cell: ideal}
    claims:
      - {text: Designing for ideal cells costs rate on delay lines., method: delay-line, beats: as-if-ideal}
      - {text: Delay lines keep 93% of the rate if the solver knows them., method: delay-line, beats: ideal, factor: 0.93, at: 10}

  csi_vs_rate:
    group: design
    title: Imperfect knowledge
    description: Phases and precoders are chosen on an estimate, and judged on the true channel.
    vary: system.csi_error
    values: [0, 0.05, 0.1, 0.2, 0.4, 0.7]
    axis: Share of the fading that is not known
    methods:
      - random
      - &statistical {method: random, name: statistical, label: Statistics alone, set: {solver.start: prepared}}
      - &from_statistics {<<: *untrained_phasor, set: {solver.start: prepared}}
    claims:
      - {text: Phases fitted to an estimate beat those from statistics alone., method: phasor, beats: statistical}

  rician_vs_rate:
    group: design
    title: A direct ray
    description: >
      Users at -20° and 35°. "Statistics alone" keeps one set of phases for all channels, and only
      its precoders follow them.
    vary: system.rician_factor_db
    values: [-10 dB, 0 dB, 5 dB, 10 dB, 20 dB]
    set: {system.azimuth: [-20, 35]}
    methods: [random, *statistical, *from_statistics]
    claims:
      - {text: Knowing each channel beats knowing the statistics., method: phasor, beats: statistical}
      - {text: With a strong ray the statistics give 90% of that., method: statistical, beats: phasor, factor: 0.9, at: [10 dB, 20 dB]}
