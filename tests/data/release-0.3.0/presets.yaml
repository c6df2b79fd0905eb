# The presets of simband 0.3.0, on a smaller face.
system: {rows: 2, columns: 2}
evaluation: {channels: 2}
sweeps:
  by_preset:
    vary: preset
    values: [paper, classic, grounded, mimo]
    methods: [random]
