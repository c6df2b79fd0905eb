system: {rows: 1, columns: 2, distance: 5}
solver: {stages: 2, outer: 1}
training: {epochs: 2, channels: 2}
evaluation: {channels: 2, measures: [own.py:halved]}
sweeps:
  sweep:
    title: A sample
    cases: {1: {system.power: 1 W}, 10: {system.power: 10 W}}
    set: {solver: {goal: own.py:Roots, precoding: wmmse}}
    methods: [random, gd, du]
    plots: [halved, score, band-rates, {plot: cdf, at: 1}]
    claims:
      - {text: Tested., method: gd, beats: random, measure: halved}
      - {text: Not tested., method: du, beats: gd}
