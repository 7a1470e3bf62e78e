"""A second definition of every built-in rule, for one agent at a time, against which the package is tested.

Each rule is a function of the spin s, the degree k, the number n of opposed neighbours, and the noise. It returns the
free and the social part of the flip probability. Shares are exact fractions, so that ties are decided without rounding.
"""

import math
from fractions import Fraction


def _step(x):
    """Return Heaviside's step function, which is 1/2 at 0."""
    if x == 0:
        return 0.5
    return 1 if x > 0 else 0


def _opposed_share(k, n, if_isolated=0):
    return Fraction(n, k) if k else if_isolated


def _inertia(theta):
    def rule(s, k, n, f):
        opposition = 2 * _opposed_share(k, n, if_isolated=Fraction(1, 2)) - 1
        return f, (1 - 2 * f) * _step((1 - theta) * opposition - theta)

    return rule


def _glauber(field):
    return lambda s, k, n, temperature: (0, 1 / (1 + math.exp(2 * (k - 2 * n + field * s) / temperature)))


PLAIN_RULES = {
    "majority": _inertia(0),
    "inertia:theta=0.25": _inertia(Fraction(1, 4)),
    "voter": lambda s, k, n, a: (a / 2, (1 - a) * _opposed_share(k, n)),
    "q-voter:q=2": lambda s, k, n, a: (a / 2, (1 - a) * math.comb(n, 2) / max(math.comb(k, 2), 1)),
    "q-voter:q=3,repeat=yes": lambda s, k, n, a: (a / 2, (1 - a) * _opposed_share(k, n) ** 3),
    "threshold:t=0.35": lambda s, k, n, a: (a / 2, (1 - a) * (_opposed_share(k, n) >= Fraction(35, 100))),
    "watts:t=0.35": lambda s, k, n, a: (a / 2, (1 - a) * (s < 0 and _opposed_share(k, n) >= Fraction(35, 100))),
    "glauber": _glauber(0),
    "glauber:field=-0.1": _glauber(-0.1),
}

RULES_WITH_AGING = [
    (name, aging_on)
    for name in PLAIN_RULES
    for aging_on in ("all", "social")
    if aging_on == "all" or "glauber" not in name
]
"""Each rule with each kind of aging that it allows. Glauber's rule has no separate social part."""


def flip_probability(name, aging_on, spin, degree, opposed, noise, nu):
    """Return the probability that an agent with the activation nu flips."""
    free, social = PLAIN_RULES[name](spin, degree, opposed, noise)
    return nu * (free + social) if aging_on == "all" else free + nu * social


def irregular_rule(spin, degree, opposed, noise):
    """Return the parts of a custom rule without any symmetry or smoothness, whose social part takes both signs."""
    free = 0.3 + 0.2 * spin * noise * (opposed % 3 - 1)
    social = 0.1 * ((opposed * 7 + degree + spin) % 5 - 1) * (1 - noise**2)
    return free, social
