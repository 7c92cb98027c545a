"""The plumbing that only a simulated plant needs."""
