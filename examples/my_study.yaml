system:
  rows: 5
  columns: 5
  distance: [30 m, 80 m]

evaluation:
  channels: 40

sweeps:
  my_power:
    vary: system.power
    values: [20 dBm, 30 dBm, 40 dBm]
    methods: [gd-tuned, lbfgs, sign_ascent.py:SignAscent]
    claims:
      - {text: Sign ascent beats a tuned GD., method: sign_ascent.py:SignAscent, beats: gd-tuned}
