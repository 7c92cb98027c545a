"""The built-in plant: a true vehicle, its sensors, the air and the ground."""
