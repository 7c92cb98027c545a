"""The paper's 13 steps with matrices, in the paper's own frames, sharing no code with the product.

World z is down, thrust acts along body -z, and R maps world to body.
"""

import numpy as np
from scipy.linalg import expm

G, MASS, J = 9.81, 2.5, np.diag([0.14, 0.2, 0.12])
GAMMA_O, K_O1, K_O2, K_O3 = 0.1, 10.0, 10.0, 5.0
K_C1, K_C2, K_C3, K_C4, K_T1, K_T2 = 10.0, 0.1, 2.0, 4.0, 1.0, 1.0
E3 = np.array([0.0, 0.0, 1.0])


def hat(y):
    return np.array([[0.0, -y[2], y[1]], [y[2], 0.0, -y[0]], [-y[1], y[0], 0.0]])


def vex_pa(A):
    return 0.5 * np.array([A[2, 1] - A[1, 2], A[0, 2] - A[2, 0], A[1, 0] - A[0, 1]])


def u(omega, v, a):
    U = np.zeros((5, 5))
    U[:3, :3], U[:3, 3], U[:3, 4], U[4, 3] = hat(omega), v, a, 1.0
    return U


def xi(F):
    f1, f2, f3 = F
    a1 = np.sqrt(f1**2 + f2**2 + (G - f3) ** 2)
    a2 = a1 + G - f3
    rows = [
        [-f1 * f2, -(f2**2) + a1 * a2, f2 * a2],
        [f1**2 - a1 * a2, f1 * f2, -f1 * a2],
        [f2 * a1, -f1 * a1, 0.0],
    ]
    return np.array(rows) / (a1**2 * a2)


class Paper:
    def __init__(self):  # step 1
        self.X, self.omega = np.eye(5), np.zeros(3)
        self.theta, self.theta1 = np.zeros(3), np.zeros(3)

    def step(self, R_y, P_y, desired, dt):
        """`desired` is the path with four derivatives. Step 2, the reconstruction, is the caller's."""
        R, P, V = self.X[:3, :3].T, self.X[:3, 3], self.X[:3, 4]
        R_o, P_o = R_y @ R.T, P_y - P  # step 3

        theta, theta1 = self.theta, self.theta1  # step 4
        psi, psi1 = np.tanh(theta), np.tanh(theta1)
        F = desired[2] - K_T1 * psi - K_T2 * psi1
        thrust = MASS * np.linalg.norm(G * E3 - F)
        theta2 = (
            -K_T1 * psi - K_T2 * psi1 + K_C3 * (P - desired[0] - theta) + K_C4 * (V - desired[1] - theta1)
        )
        self.theta1 = theta1 + dt * theta2
        self.theta = theta + dt * self.theta1

        predicted = self.X @ expm(u(self.omega, np.zeros(3), -thrust / MASS * E3) * dt)  # step 5
        w_o = -GAMMA_O * R_o.T @ vex_pa(R_o)  # step 6
        w_omega = K_O1 * R_y.T @ vex_pa(R_o)
        w_v = -hat(w_omega) @ P - K_O2 * P_o
        w_a = -thrust / MASS * R.T @ (np.eye(3) - R_o.T) @ E3 - G * E3 - hat(w_omega) @ V - K_O3 * P_o
        self.X = expm(-u(w_omega, w_v, w_a) * dt) @ predicted  # step 7

        d_psi, d_psi1 = (1 - psi**2) * theta1, (1 - psi1**2) * theta2  # step 8
        acceleration = G * E3 - thrust / MASS * R_y.T @ E3
        theta3 = -K_T1 * d_psi - K_T2 * d_psi1
        theta3 += K_C3 * (V - desired[1] - theta1) + K_C4 * (acceleration - desired[2] - theta2)
        F1 = desired[3] - K_T1 * d_psi - K_T2 * d_psi1
        F2 = desired[4] - K_T1 * (1 - psi**2) * (theta2 - 2 * psi * theta1**2)
        F2 -= K_T2 * (1 - psi1**2) * (theta3 - 2 * psi1 * theta2**2)
        xi1 = xi(F + 1e-20j * F1).imag / 1e-20  # a complex step is exact to rounding

        q0 = np.sqrt(MASS / (2 * thrust) * (G - F[2]) + 0.5)  # step 9
        q = MASS / (2 * thrust * q0) * np.array([F[1], -F[0], 0.0])
        R_d = (q0**2 - q @ q) * np.eye(3) + 2 * np.outer(q, q) - 2 * q0 * hat(q)
        omega_d, omega_d1 = xi(F) @ F1, xi1 @ F1 + xi(F) @ F2  # step 10

        R_c = R_y @ R_d.T  # step 11, with the reconstructed attitude as in section 5
        torque = K_C1 * vex_pa(R_c) - K_C2 * (R_o @ self.omega - R_c @ omega_d)
        torque += hat(R_c @ omega_d) @ J @ R_c @ omega_d + J @ R_c @ omega_d1

        J_hat, R, omega = R_o.T @ J @ R_o, self.X[:3, :3].T, self.omega  # step 12
        moment = hat(J_hat @ omega) @ omega + R_o.T @ torque - J_hat @ hat(omega) @ R @ w_omega + w_o
        self.omega = omega + dt * np.linalg.solve(J_hat, moment)
        return thrust, torque
