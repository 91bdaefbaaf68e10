"""What a user would otherwise run, on the same problems."""

import warnings

import numpy as np
from filterpy.kalman import KalmanFilter
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # do-mpc lists its missing extras on import
    import casadi
    import do_mpc

warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")


def scipy_run(s, controller, reference, noise):
    """R-MPC on the servo as a NumPy loop, with LSODA for each sample. Returns the angle."""
    m, mpc, c = controller.filter.model, controller.mpc, controller.filter.c

    def friction(w, alphas):
        return np.tanh(w / 1e-4) * (alphas[0] + alphas[1] * np.exp(-alphas[2] * abs(w)))

    def servo(t, x, volts):
        twist = s.k_theta * (x[2] / s.rho - x[0])
        load = twist - s.beta_l * x[1] - friction(x[1], s.friction_l)
        motor = s.K_t * x[4] - twist / s.rho - s.beta_m * x[3] - friction(x[3], s.friction_m)
        return x[1], load / s.J_l, x[3], motor / s.J_m, (volts - s.R * x[4] - s.K_t * x[3]) / s.L

    def inflate(P):
        lam = np.linalg.eigvalsh(P)

        def excess(theta):
            return np.sum(np.log1p(-theta * lam) + theta * lam / (1 - theta * lam)) - c

        theta = brentq(excess, 0, 0.999 / lam[-1])
        return np.linalg.solve(np.eye(m.n) - theta * P, P)

    x, x_hat, u, P, angles = np.zeros(5), np.zeros(m.n), np.zeros(1), m.process_cov, []
    for v in noise:
        angles.append(x[0])
        V = inflate(P) if c else P
        L = V @ m.C.T / (m.C @ V @ m.C.T + m.measurement_cov)
        x_hat = x_hat + L @ (x[0] + v - m.C @ x_hat)
        u = mpc.Kr.sum(axis=1) * reference - mpc.Kx @ x_hat + mpc.Ku @ u
        x_hat, P = m.A @ x_hat + m.B @ u, m.A @ (V - L @ m.C @ V) @ m.A.T + m.process_cov
        P = (P + P.T) / 2
        x = solve_ivp(servo, (0, m.dt), x, "LSODA", rtol=1e-6, atol=1e-8, args=(u[0],)).y[:, -1]
    return np.array(angles)


def filterpy_kalman(m):
    f = KalmanFilter(m.n, m.p, m.q)
    f.F, f.B, f.H, f.Q, f.R = map(np.array, (m.A, m.B, m.C, m.process_cov, m.measurement_cov))
    f.P = f.Q.copy()
    return f


def do_mpc_servo(ours, reference):
    """The problem of a bounded `MPC` with Hu = Hp, which is all that do-mpc offers."""
    m, (row, _, torque), volts = ours.model, ours.state_bounds, ours.u_bounds[1].item()
    A, B, row = (casadi.DM(np.array(M)) for M in (m.A, m.B, row))
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (m.n, 1)), model.set_variable("_u", "u")
    model.set_rhs("x", A @ x + B @ u)
    model.setup()
    x, u, mpc = model.x["x"], model.u["u"], do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = ours.Hp, m.dt
    mpc.settings.supress_ipopt_output()
    error = ours.Q[0].item() * (x[0] - reference) ** 2
    mpc.set_objective(lterm=error, mterm=error)
    mpc.set_rterm(u=ours.R[0].item())
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -volts, volts
    for name, sign in (("above", 1), ("below", -1)):
        mpc.set_nl_cons(name, sign * row @ (A @ x + B @ u), ub=torque.item())
    mpc.setup()
    mpc.x0 = np.zeros(m.n)
    mpc.set_initial_guess()
    return mpc
