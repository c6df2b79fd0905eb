system: {rows: 1, columns: 2, distance: 5}
solver: {stages: 2, outer: 1}
training: {epochs: 2, channels: 2}
evaluation: {channels: 2}
sweeps:
  sweep:
    reading: Ours
    vary: system.rows
    values: [1, 2]
    axis: atoms
    lines: {vary: system.layers, values: [1, 2]}
    methods: [gd, mbdu]
    plots: [{plot: rate, log: y}, {plot: heatmap, measure: power}, latency]
    claims: [{text: MBDU beats GD., figure: 2, method: mbdu, beats: gd}]
