"""PX4 SITL as the plant, with its built-in simulator SIH."""
