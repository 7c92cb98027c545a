"""What runs a node: parameters, executor, ticks and lockstep."""
