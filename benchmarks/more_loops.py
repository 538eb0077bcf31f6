"""Further loops in SI units, and two families of any size.

Each function returns an uncertain closed loop: its sensitivity, unless it says otherwise.
"""

import numpy as np
from loops import lqr
from scipy.signal import cont2discrete, place_poles

import robust_lmi as rl
from robust_lmi import s

GRAVITY = 9.81


def parameters(**spreads):
    """From pairs of a nominal value and a percentage."""
    return [rl.Parameter(name, x, percent=p) for name, (x, p) in spreads.items()]


def tustin(num, den, period, delay=0):
    """A continuous controller made digital, with so many samples of delay."""
    num, den, _ = cont2discrete((num, den), period, "bilinear")
    return rl.utf(num[0], [*den, *[0] * delay], dt=period)


def pendulum():
    """A pendulum on a cart under LQR, from a force to the cart's position."""
    cart, bob, length, friction = parameters(
        cart=(0.5, 20), bob=(0.2, 20), length=(0.3, 15), friction=(0.1, 50)
    )
    moment, inertia = bob * length, 0.006 + bob * length * length
    E = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, cart + bob, -moment], [0, 0, -moment, inertia]]
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -friction, 0], [0, GRAVITY * moment, 0, 0]]
    plant = rl.uss(A, [[0], [0], [1], [0]], np.eye(4), 0, E=E)
    return plant.feedback(lqr(plant.nominal.A, plant.nominal.B, np.diag([5000, 100, 0, 0])))[0, 0]


def drivetrain():
    """A motor, a gear and a load on two elastic shafts, under PI control of the motor's speed."""
    motor, gear, load = parameters(motor=(2e-3, 10), gear=(5e-4, 20), load=(8e-3, 40))  # kg m^2
    k1, k2 = parameters(k1=(900, 20), k2=(400, 25))  # N m / rad
    c = 0.01  # N m s / rad
    A = [
        [-c / motor, c / motor, 0, -k1 / motor, 0],
        [c / gear, -2 * c / gear, c / gear, k1 / gear, -k2 / gear],
        [0, c / load, -c / load, 0, k2 / load],
        [1, -1, 0, 0, 0],
        [0, 1, -1, 0, 0],
    ]
    plant = rl.uss(A, [[1 / motor], [0], [0], [0], [0]], [[1, 0, 0, 0, 0]]) / (2e-4 * s + 1)
    return 1 / (1 + plant * ((0.8 + 12 / s) / (5e-4 * s + 1)))


def satellite():
    """One axis of a satellite with two panel modes, a wheel's lag and a Padé delay of 0.1 s."""
    inertia, w1, w2, damping = parameters(
        inertia=(1200, 15), w1=(2.1, 20), w2=(7.3, 20), damping=(0.005, 40)
    )
    body = 1 / s**2
    for w, coupling in zip((w1, w2), parameters(c1=(0.4, 10), c2=(0.15, 10)), strict=True):
        body = body + coupling / (s**2 + 2 * damping * w * s + w**2)
    plant = body / inertia * ((1 - 0.05 * s) / (1 + 0.05 * s) ** 2)
    return 1 / (1 + plant * (4 * (25 * s + 1) / ((2.5 * s + 1) * (0.5 * s + 1))))


def maglev():
    """A levitated ball under an observer and placed poles, from the coil's voltage to the gap."""
    mass, L, R = parameters(mass=(0.068, 15), L=(0.41, 20), R=(11, 20))
    ki, kx = parameters(ki=(1.5, 15), kx=(190, 15))  # N / A and N / m
    A = [[0, 1, 0], [kx / mass, 0, ki / mass], [0, 0, -R / L]]
    plant = rl.uss(A, [[0], [0], [1 / L]], [[1, 0, 0]])
    A, B, C = plant.nominal.A, plant.nominal.B, plant.nominal.C
    gain = place_poles(A, B, [-60, -70, -200]).gain_matrix
    observer = place_poles(A.T, C.T, [-900, -1000, -1100]).gain_matrix.T
    return plant.feedback(rl.uss(A - B @ gain - observer @ C, observer, gain))


def lane_keeping():
    """A car under LQR with a steering lag, from the steering angle to the lateral error."""
    front, rear = parameters(front=(16e4, 30), rear=(16e4, 30))  # cornering stiffness, N / rad
    m, I, v = parameters(mass=(1573, 15), inertia=(2873, 15), speed=(25, 40))
    a, b = 1.1, 1.58  # from the centre of mass to each axle
    force, moment, second_moment = front + rear, a * front - b * rear, a * a * front + b * b * rear
    A = [
        [0, 1, 0, 0],
        [0, -force / (m * v), force / m, -moment / (m * v)],
        [0, 0, 0, 1],
        [0, -moment / (I * v), moment / I, -second_moment / (I * v)],
    ]
    car = rl.uss(A, [[0], [front / m], [0], [a * front / I]], np.eye(4))
    gain = lqr(car.nominal.A, car.nominal.B, np.diag([1, 0, 1, 0]), 50)
    return (car * (1 / (0.05 * s + 1))).feedback(gain)[0, 0]


def grid_inverter():
    """The current through an LCL filter, under proportional-resonant control at 8 kHz."""
    L1, L2, C, V = parameters(L1=(1.8e-3, 15), L2=(1.2e-3, 50), C=(10e-6, 10), V=(400, 10))
    R, period, mains = 0.1, 1.25e-4, 314
    A = [[-R / L1, -1 / L1, 0], [1 / C, 0, -1 / C], [0, 1 / L2, -R / L2]]
    plant = rl.c2d(rl.uss(A, [[V / L1], [0], [0]], [[0, 0, 1]]), period)
    resonance = np.array([1, 2, mains**2])
    return 1 / (1 + plant * tustin(0.012 * resonance + [0, 2, 0], resonance, period, delay=1))


def digital_boost():
    """A boost converter to 24 V, with a zero in the right half-plane, controlled at 50 kHz."""
    L, C, R, off = parameters(L=(220e-6, 20), C=(330e-6, 20), R=(24, 50), off_time=(0.5, 10))
    V, coil, period = 24, 0.05, 2e-5
    A = [[-coil / L, -off / L], [off / C, -1 / (R * C)]]
    plant = rl.c2d(rl.uss(A, [[V / L], [-V / (R * off * C)]], [[0, 1]]), period)
    num, den = 4 * np.poly([-1200, -1200]) / 1200**2, np.poly([0, -4e4, -6e4]) / (4e4 * 6e4)
    return 1 / (1 + plant * tustin(num, den, period, delay=1))


def digital_servo():
    """The motor of `servo` at 1 kHz. Its electrical pole is 1,500 times faster than that."""
    J, R, K, L = parameters(J=(3.2284e-6, 20), R=(4, 20), K=(0.0274, 10), L=(2.75e-6, 20))
    b, period = 3.5077e-6, 1e-3
    A = [[0, 1, 0], [0, -b / J, K / J], [0, -K / L, -R / L]]
    plant = rl.c2d(rl.uss(A, [[0], [0], [1 / L]], [[1, 0, 0]]), period)
    return 1 / (1 + plant * tustin([0.15, 21, 500], [1e-3, 1, 0], period))


def digital_speed():
    """The motor of `speed_loop` under PI control at 5 kHz."""
    R, L, K, J, b = parameters(R=(2, 30), L=(2e-3, 30), K=(0.05, 15), J=(5e-5, 40), b=(1e-5, 50))
    period = 2e-4
    plant = rl.c2d(rl.uss([[-b / J, K / J], [-K / L, -R / L]], [[0], [1 / L]], [[1, 0]]), period)
    return 1 / (1 + plant * tustin([0.406, 30], [1, 0], period))


def digital_carts():
    """The carts of `two_carts` under three leads at 1 kHz."""
    m1, m2, k = parameters(m1=(1, 20), m2=(1, 20), k=(1, 20))
    period = 1e-3
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-k / m1, k / m1, 0, 0], [k / m2, -k / m2, 0, 0]]
    plant = rl.c2d(rl.uss(A, [[0], [0], [1 / m1], [0]], [[0, 1, 0, 0]]), period)
    lead = tustin([1, 1], [1e-2, 1], period)
    return 1 / (1 + plant * (10 * lead * lead * lead))


def rod(states):
    """A rod of 1 m, heated at one end, under PI control of the temperature a third along.

    Two joints, the loss at the far end, the heater and the sensor are uncertain.
    """
    joint1, joint2, loss = parameters(joint1=(1, 40), joint2=(1, 40), loss=(0.05, 50))
    heater, sensor = parameters(heater=(1, 30), sensor=(1, 20))
    cells, diffusivity = states - 1, 1e-2
    unit = np.eye(cells)
    differences, rate = np.diff(unit, axis=0), diffusivity * cells**2
    A = -rate * differences.T @ differences - loss * (cells * np.outer(unit[-1], unit[-1]))
    for joint, place in (joint1, cells // 4), (joint2, cells // 2):
        A = A + (1 - joint) * (rate * np.outer(differences[place], differences[place]))
    plant = rl.uss(A, heater * (cells * unit[:, :1]), sensor * unit[[cells // 3]])
    return 1 / (1 + plant * (0.05 + 0.002 / s))


def structure(states):
    """Modes from 3 to 3,000 rad/s, damped by 1%, in random dense coordinates, under PD control.

    The stiffness of four modes and the actuator are uncertain.
    """
    rng, count, damping = np.random.default_rng(0), (states - 2) // 2, 0.01
    w = np.geomspace(3, 3000, count)
    b = np.kron(rng.normal(size=count) / np.sqrt(w), [0, 1])
    c = np.kron(rng.normal(size=count) / np.sqrt(w), [1, 0])
    Q = np.linalg.qr(rng.normal(size=(2 * count, 2 * count)))[0]
    A = Q @ np.kron(np.diag(w), [[0, 1], [-1, -2 * damping]]) @ Q.T
    for mode in 0, 3, 6, 9:
        stiffening = rl.Parameter(f"k{mode}", 0, plusminus=0.1)
        A = A - stiffening * (w[mode] * np.outer(Q[:, 2 * mode + 1], Q[:, 2 * mode]))
    plant = rl.uss(A, rl.Parameter("actuator", 1, percent=30) * (Q @ b)[:, None], (Q @ c)[None])
    return 1 / (1 + plant * ((0.02 * s + 0.05) / ((0.01 * s + 1) * (0.003 * s + 1))))


LOOPS = (
    *(pendulum, drivetrain, satellite, maglev, lane_keeping),
    *(grid_inverter, digital_boost, digital_servo, digital_speed, digital_carts),
)
