"""Trajectories, the control law, allocation and the supervisor."""
