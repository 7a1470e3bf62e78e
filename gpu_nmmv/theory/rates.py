"""The time-dependent rate equations of the heterogeneous mean field."""

import math

import numpy as np
from scipy.integrate import RK45

from gpu_nmmv.theory.hmf import link_weights
from gpu_nmmv.theory.model import Model
from gpu_nmmv.theory.optional import count_work
from gpu_nmmv.theory.residence import Residence


def relax(model: Model, noise: float, m0: float, times: np.ndarray) -> np.ndarray:
    """m at ascending `times` (in sweeps), from m0 with every age at 0. With w the chance of a flip for spin s,

    dx(k,s,0)/dt = Σ_a w x(k,-s,a) - x(k,s,0),    dx(k,s,a)/dt = (1 - w) x(k,s,a-1) - x(k,s,a).

    The last age class holds all older agents. It lies where nu has settled, where fewer than 1e-12 of
    the agents survive, or ten standard deviations past the number of attempts, whichever comes first.
    """
    model.need_plain("the relaxation")
    activation, beta, degrees, end = model.activation, model.beta, model.classes, float(times[-1])
    ages = 2 + min(Residence(activation, beta).settles_at, int(end + 10 * math.sqrt(end) + 20))
    nu = activation.at_age(np.arange(ages), beta)
    idle, active = model.least_chances(noise)
    nu = nu[: 2 + np.searchsorted(np.cumsum(idle + nu * (active - idle)), 28)]
    shape = (2, len(degrees.k), len(nu))

    def by_degree(flat: np.ndarray) -> np.ndarray:
        up, down = flat.reshape(shape).sum(axis=2)
        return np.asarray(up - down)

    def change(_: float, flat: np.ndarray) -> np.ndarray:
        count_work(len(flat))
        x, y = flat.reshape(shape), np.clip(link_weights(degrees) @ by_degree(flat), -1, 1)
        idle, active = model.chances(noise, y)[:, ::-1, :, None]
        flipping = x * (idle + nu * (active - idle))
        staying, rate = x - flipping, -x
        rate[..., 1:] += staying[..., :-1]
        rate[..., -1] += staying[..., -1]
        rate[..., 0] += flipping.sum(axis=2)[::-1]
        return rate.ravel()

    start = np.zeros(shape)
    start[0, :, 0], start[1, :, 0] = (1 + m0) / 2, (1 - m0) / 2
    solver, m = RK45(change, 0, start.ravel(), end, rtol=1e-8, atol=1e-11), list[float]()
    for time in times:  # stepped by hand, since solve_ivp would keep every age class at every time
        while solver.t < time:
            solver.step()
        m.append(degrees.p @ by_degree(solver.dense_output()(time)) if time else m0 * degrees.p.sum())
    return np.array(m)
