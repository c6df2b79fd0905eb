preset: grounded
system: {rows: 8, columns: 8}
solver: {precoding: water-filling, start: random}
evaluation: {channels: 20}

sweeps:
  my_power:
    vary: system.power
    values: [5 dBm, 15 dBm, 25 dBm]
    unit: bit/s/Hz
    methods: [random, lbfgs, sign_ascent.py:SignAscent]
    claims:
      - {text: Sign ascent beats L-BFGS., method: sign_ascent.py:SignAscent, beats: lbfgs}
