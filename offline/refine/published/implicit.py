"""The implicit fit of Cotton et al., "Improved Trajectory Reconstruction for Markerless Pose Estimation".

The unknowns are the weights w of a network from time to pose, which Adam trains on the loss in `trajectory`:

    X(t) = network_w(sin(2^k pi s), cos(2^k pi s), for k = 0, 1, ...),    s = (t - start) / span.

It has the paper's form at a size that a processor trains in seconds: three narrow layers in place of five wide ones,
and a last layer that starts from its least-squares fit to the triangulated joints.
"""

from dataclasses import dataclass

import numpy as np

from offline.refine.problem import Progress, RefinementProblem, RefinementResult
from offline.refine.published.trajectory import Loss, fit_pieces
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

try:
    import autograd.numpy as anp
    from autograd import make_vjp
    from autograd.misc.optimizers import adam
except ImportError:
    raise UserError("--method implicit needs autograd: install stereomocap with its `implicit` extra") from None

WIDTHS = (64, 128, 256)
# The encoding's octaves go up to about this; people's limbs hardly move faster.
HIGHEST_HZ = 4.0
RIDGE = 0.1
# Adam's steps at each falling learning rate.
SCHEDULE = ((200, 3e-4), (200, 1e-4), (100, 2e-5))

Layers = list[tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Call it with any times from `start_s` to `start_s + span_s` for the joints (time, joint, xyz)."""

    start_s: float
    span_s: float
    layers: Layers

    def encode(self, time_s: Array) -> Array:
        octaves = 2.0 ** np.arange(max(2, round(np.log2(2 * HIGHEST_HZ * self.span_s)) + 1))
        angles = np.pi * (time_s[:, None] - self.start_s) / self.span_s * octaves
        return np.hstack([np.sin(angles), np.cos(angles)])

    def __call__(self, time_s: Array) -> Array:
        return np.reshape(_output(self.layers, self.encode(time_s)), (len(time_s), -1, 3))


def _hidden(layers: Layers, encoding: Array) -> Array:
    values = encoding
    for number, (matrix, bias) in enumerate(layers):
        values = anp.dot(anp.concatenate([values, encoding], 1) if number else encoding, matrix) + bias
        values = values - anp.mean(values, axis=1, keepdims=True)
        values = values / anp.sqrt(anp.mean(values * values, axis=1, keepdims=True) + 1e-6)
        values = anp.where(values > 0, values, 0.0)
    return values


def _output(layers: Layers, encoding: Array) -> Array:
    return anp.dot(_hidden(layers[:-1], encoding), layers[-1][0]) + layers[-1][1]


def train(time_s: Array, loss: Loss, first: Array) -> Trajectory:
    rng = np.random.default_rng(0)
    start_s = float(time_s[0])
    span_s = max(float(np.ptp(time_s)), 0.1)
    encoding = Trajectory(start_s, span_s, []).encode(time_s)
    inputs = np.array([0, *WIDTHS[:-1]]) + encoding.shape[1]
    layers = [(rng.normal(0, n**-0.5, (n, width)), np.zeros(width)) for n, width in zip(inputs, WIDTHS, strict=True)]
    hidden = _hidden(layers, encoding)
    target = first.reshape(len(first), -1)
    centred = hidden - hidden.mean(0)
    matrix = np.linalg.solve(centred.T @ centred + RIDGE * np.eye(WIDTHS[-1]), centred.T @ target)
    layers.append((matrix, target.mean(0) - hidden.mean(0) @ matrix))

    def gradient(current: Layers, _step: int) -> Layers:
        backward, points = make_vjp(_output)(current, encoding)
        return backward(loss(points.reshape(first.shape))[1].reshape(points.shape))

    for steps, rate in SCHEDULE:
        layers = adam(gradient, layers, num_iters=steps, step_size=rate)
    return Trajectory(start_s, span_s, layers)


def implicit(problem: RefinementProblem, progress: Progress) -> RefinementResult:
    return fit_pieces(problem, progress, lambda time_s, loss, first: train(time_s, loss, first)(time_s))
