"""Simulators that return a run's series, with their exact long-run means."""

import numpy as np
from scipy import signal

import bayesrs as brs

# With a δ of 0.5 only 1.15 is good, and at 0.9 the queue grows without end.
RATES = [0.9, 1.1, 1.15, 1.2, 1.3]


def waits(rate, rng, length):
    """An M/M/1 queue that starts empty, with arrivals at rate 1."""
    steps = rng.exponential(1 / rate, length - 1) - rng.exponential(1, length - 1)
    walk = np.append(0, np.cumsum(steps))
    return walk - np.minimum.accumulate(walk)


def queue(rate, rng, length):
    return waits(rate, rng, length) + 45 * rate


def mean_of_queue(rate):
    return 1 / (rate * (rate - 1)) + 45 * rate


def queue_of(design, rng, length):
    return queue(design["rate"], rng, length)


def autoregressive(rng, length, phi, start=0.0):
    """Its mean is 0 and its sd 1 in the long run, and the start's effect is start × phiᵗ."""
    noise = rng.normal(0, np.sqrt(1 - phi**2), length)
    noise[0] += start
    return signal.lfilter([1], [1, -phi], noise)


def steady(simulate, designs=RATES, procedure=None, **options):
    options = {"goal": "min", "steady_state": True, "progress": False} | options
    return brs.select(simulate, designs, procedure or brs.Bayesian(0.5), **options)


class Counted:
    """A simulator that keeps each call's design and length, and can be stopped at a call."""

    def __init__(self, simulate=queue, stop_at=None):
        self.simulate = simulate
        self.stop_at = stop_at
        self.calls = []

    def __call__(self, design, rng, length):
        if len(self.calls) == self.stop_at:
            raise KeyboardInterrupt
        self.calls.append((design, length))
        return self.simulate(design, rng, length)

    @property
    def length(self):
        return sum(length for _, length in self.calls)
