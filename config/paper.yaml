# The default quadrotor under the paper's own observer and controller, in the world that the paper assumes:
# a fast and exact pose, a true model and calm air. These laws cancel no disturbance. See docs/theory.md.
/**:
  ros__parameters:
    vehicle:
      mass: 0.5                                # kg
      inertia: [3.65e-3, 3.68e-3, 7.03e-3]     # kg m^2
      rotor_positions: [0.12, 0.12, 0.0,       # m; x forward, y left, z up
                        0.12, -0.12, 0.0,
                        -0.12, -0.12, 0.0,
                        -0.12, 0.12, 0.0]
      rotor_directions: [1, -1, 1, -1]         # 1: clockwise from above
      max_rotor_thrust: 4.5                    # N
      torque_to_thrust: 0.0244                 # m
      motor_time_constant: 0.03                # s
      drag: [0.45, 0.45, 0.87]                 # 1/s
    sensors:                                   # as from motion capture
      pose: {rate: 250.0, latency: 0.0, position_noise: 0.0005, attitude_noise: 0.001}
    observer:
      gain_law: fixed
      fixed: {attitude_output: measured}
    controller: {rate: 250.0, law: paper}
    simulation:
      camera: pose
      mass_factor: 1.0
      inertia_factor: 1.0
      motor_lag_factor: 1.0
      centre_of_mass: [0.0, 0.0, 0.0]
      gusts: 0.0
      flaws: {scale: 0.0}
