"""From the radiated field to the users: samples, positions, fading and its statistics."""
