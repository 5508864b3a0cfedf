"""Entropies of discrete variables, in nats, for all pairs at once."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from streamdiv.problem.arrays import Floats

# A row for each variable and a column for each sample. A variable's values are 0, 1, 2 and so on, with no gap.
Codes = NDArray[np.uint8]

# Variables are compared in blocks of about this many values, and samples are read this many at a time.
_LEVELS, _SAMPLES = 1024, 4096


def entropy(codes: Codes) -> Floats:
    return np.array([entr(np.bincount(variable) / len(variable)).sum() for variable in codes])


def joint_entropy(these: Codes, those: Codes) -> Floats:
    return np.block([[_joint_entropy(rows, columns) for columns in _blocks(those)] for rows in _blocks(these)])


def _blocks(codes: Codes) -> list[Codes]:
    return np.split(codes, np.flatnonzero(np.diff(_starts(codes)[:-1] // _LEVELS)) + 1)


def _starts(codes: Codes) -> NDArray[np.int64]:
    """Where each variable's values start in the list of all values, and where that ends."""
    return np.concatenate([[0], (codes.max(axis=1).astype(np.int64) + 1).cumsum()])


def _joint_entropy(these: Codes, those: Codes) -> Floats:
    rows, columns, samples = _starts(these), _starts(those), these.shape[1]
    counts = np.zeros((rows[-1], columns[-1]))
    for first in range(0, samples, _SAMPLES):
        some = slice(first, first + _SAMPLES)
        counts += _one_hot(these[:, some], rows) @ _one_hot(those[:, some], columns).T
    joint: Floats = np.add.reduceat(np.add.reduceat(entr(counts / samples), rows[:-1]), columns[:-1], axis=1)
    return joint


def _one_hot(codes: Codes, starts: NDArray[np.int64]) -> NDArray[np.float32]:
    hot = np.zeros((starts[-1], codes.shape[1]), np.float32)
    hot[starts[:-1, None] + codes, np.arange(codes.shape[1])] = 1
    return hot
