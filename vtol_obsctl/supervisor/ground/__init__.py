"""Where the vehicle meets the ground: before lift-off, and at touchdown."""
