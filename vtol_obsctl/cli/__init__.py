"""The `vtol-obsctl` commands and their reports."""
