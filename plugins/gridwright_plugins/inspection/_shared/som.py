"""A self-organising map in the shape of a ring, which puts points in the order of a short tour."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import inline_kernel, inner_kernel, lean_kernel

_MIN_RADIUS = 0.1
_MIN_RATE = 0.001
_BATCH_STEPS = 200
# Neurons further from the winner than this many sigmas would move by under 0.04% of its move.
_SIGMAS = 4
_BLOCK = 64


@dataclass(frozen=True)
class Training:
    """The decays are the shares by which the rate and the radius fall at each step."""

    neurons_per_point: int
    rate: float
    rate_decay: float
    radius_decay: float


def ring_order(
    points: Floats, training: Training, rng: np.random.Generator, should_stop: Callable[[], bool]
) -> Ints:
    """Train a ring on points of a plane, and return their indices in its order."""
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    neurons = rng.random((training.neurons_per_point * len(points), 2))
    boxes = np.empty((math.ceil(len(neurons) / _BLOCK), 4))
    _enclose(neurons, boxes, 0, len(boxes))
    winners = np.zeros(len(points), np.int64)
    steps = np.arange(float(_BATCH_STEPS))
    while not should_stop():
        rates = training.rate * np.power(1 - training.rate_decay, steps)
        radii = len(neurons) / 10 * np.power(1 - training.radius_decay, steps)
        due = int(((rates >= _MIN_RATE) & (radii >= _MIN_RADIUS)).sum())
        _train(points, rng.integers(len(points), size=due), rates, radii, neurons, boxes, winners)
        if due < _BATCH_STEPS:
            break
        steps += _BATCH_STEPS
    tree = KDTree(neurons, balanced_tree=False, compact_nodes=False)
    return np.argsort(tree.query(points)[1], kind="stable")


@lean_kernel
def _train(
    points: Floats,
    shown: Ints,
    rates: Floats,
    radii: Floats,
    neurons: Floats,
    boxes: Floats,
    winners: Ints,
) -> None:
    """For each point X shown: W += theta * rate * (X - W), theta a Gaussian round the winner.

    `boxes` bound each block of neurons, and `winners` recalls each point's last winner. Together
    they find the nearest neuron exactly, without measuring most of them.
    """
    count = len(neurons)
    for step in range(len(shown)):
        index = shown[step]
        x, y = points[index, 0], points[index, 1]
        winner = winners[index] = _nearest(neurons, boxes, x, y, winners[index])
        sigma = max(radii[step], 1.0)
        reach = min(int(_SIGMAS * sigma), (count - 1) // 2)
        # The Gaussian by recurrence: each ratio of neighbouring weights is the last times q².
        q = math.exp(-0.5 / (sigma * sigma))
        pull = rates[step]
        ratio = q
        _pull(neurons, winner, x, y, pull)
        for offset in range(1, reach + 1):
            pull = pull * ratio
            ratio = ratio * q * q
            _pull(neurons, winner - offset, x, y, pull)
            _pull(neurons, winner + offset - count, x, y, pull)
        first = (winner - reach) % count // _BLOCK
        _enclose(neurons, boxes, first, min(2 * reach // _BLOCK + 3, len(boxes)))


@inline_kernel
def _pull(neurons: Floats, neuron: int, x: float, y: float, share: float) -> None:
    """A negative index goes round the ring."""
    neurons[neuron, 0] += share * (x - neurons[neuron, 0])
    neurons[neuron, 1] += share * (y - neurons[neuron, 1])


@inline_kernel
def _squared(x: float, y: float) -> float:
    return x * x + y * y


@inner_kernel
def _nearest(neurons: Floats, boxes: Floats, x: float, y: float, guess: int) -> int:
    best = guess
    shortest = _squared(neurons[guess, 0] - x, neurons[guess, 1] - y)
    for block in range(len(boxes)):
        across = max(max(boxes[block, 0] - x, x - boxes[block, 1]), 0.0)
        along = max(max(boxes[block, 2] - y, y - boxes[block, 3]), 0.0)
        if _squared(across, along) < shortest:
            for neuron in range(block * _BLOCK, min((block + 1) * _BLOCK, len(neurons))):
                distance = _squared(neurons[neuron, 0] - x, neurons[neuron, 1] - y)
                if distance < shortest:
                    best = neuron
                    shortest = distance
    return best


@lean_kernel
def _enclose(neurons: Floats, boxes: Floats, first: int, count: int) -> None:
    """Renew the bounding boxes of some consecutive blocks, round the ring."""
    for turn in range(first, first + count):
        block = turn % len(boxes)
        west = south = math.inf
        east = north = -math.inf
        for neuron in range(block * _BLOCK, min((block + 1) * _BLOCK, len(neurons))):
            west = min(west, neurons[neuron, 0])
            east = max(east, neurons[neuron, 0])
            south = min(south, neurons[neuron, 1])
            north = max(north, neurons[neuron, 1])
        boxes[block, 0], boxes[block, 1], boxes[block, 2], boxes[block, 3] = (
            west,
            east,
            south,
            north,
        )
