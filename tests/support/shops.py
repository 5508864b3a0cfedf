"""Shops in a city: most crowd around a few centres, as real ones do."""

import numpy as np

EARTH = 6371.0088


def shops(seed, count=1000):
    """Ratings from 1 to 5, and [latitude, longitude] within about 20 km of Berlin's centre."""
    random = np.random.default_rng(seed)
    centres, reach = random.normal(0, 7, (12, 2)), random.uniform(0.5, 3, (12, 1))
    near = random.integers(12, size=count)
    kilometres = centres[near] + reach[near] * random.standard_normal((count, 2))
    return random.uniform(1, 5, count), [52.52, 13.40] + kilometres / [111.2, 67.7]


def gaps(places):
    """From each place to the nearest other, in kilometres."""
    latitude, longitude = np.radians(places).T[:, :, None]
    half = np.sin((latitude - latitude.T) / 2) ** 2
    half += np.cos(latitude) * np.cos(latitude.T) * np.sin((longitude - longitude.T) / 2) ** 2
    np.fill_diagonal(half, 1)
    return 2 * EARTH * np.arcsin(np.sqrt(half.min(axis=1)))
