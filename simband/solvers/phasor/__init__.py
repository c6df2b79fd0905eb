"""The phasor solver: phasor steps find a good peak, and L-BFGS climbs to its top."""
