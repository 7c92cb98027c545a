"""States, monitors and failsafes, from arming to touchdown."""
