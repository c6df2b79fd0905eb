system: {rows: 1, columns: 2, distance: 5}
solver: {stages: 2, outer: 1}
training: {method: auto, epochs: 4, channels: 4}
evaluation: {channels: 2}
sweeps:
  sweep:
    vary: training.learning_rate
    values: [0.01, 0.1]
    methods: [gd, mbdu]
    plots: [rate, validation]
    claims: [{text: GD sends less., method: gd, beats: mbdu, measure: power, better: lower}]
