"""Simulated experience, for the tests and the benchmarks."""

import numpy as np

from deplife import life

CANADA = life.Gompertz(85.82, 9.98), life.Gompertz(89.40, 8.12)


def observe(model, n, *, years=15.0, ages=(60, 85), seed=1):
    """Couples who enter at these ages of x, and are followed for so many years."""
    generator = np.random.default_rng(seed)
    age_x = generator.uniform(*ages, n)
    age_y = age_x - generator.normal(2.5, 4, n).clip(-12, 15)
    time_x, time_y = model.sample(age_x, age_y, rng=generator).T
    return {
        "age_x": age_x,
        "age_y": age_y,
        "time_x": np.minimum(time_x, years),
        "time_y": np.minimum(time_y, years),
        "dead_x": time_x <= years,
        "dead_y": time_y <= years,
    }
