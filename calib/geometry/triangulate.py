"""From a joint's pixels in several cameras to its place in the world.

A ray (x, y) of the camera P = [R | t] sets two linear equations on the point X = (X, Y, Z, 1):

    (P_1 - x P_3) . X = 0,    (P_2 - y P_3) . X = 0.

Hartley and Sturm, "Triangulation", compare the linear and the nonlinear solution.
"""

import numpy as np

from calib.geometry.camera import Rig
from stereomocap_base.arrays import Array, Mask, nan_to_zero
from stereomocap_base.vectors import cross

# Rays closer to parallel than this, in radians, fix no point.
LEAST_PARALLAX = 1e-4


def _observations(rig: Rig, pixels: Array, weights: Array | None) -> tuple[Array, Array]:
    rays = np.stack([camera.lens.normalise(seen) for camera, seen in zip(rig, pixels, strict=True)])
    weights = np.ones(rays.shape[:-1]) if weights is None else np.nan_to_num(weights)
    rays[[not camera.is_placed for camera in rig]] = np.nan
    return np.nan_to_num(rays), np.where(np.isfinite(rays).all(-1), weights, 0.0)


def ray_equations(rig: Rig, rays: Array) -> Array:
    """The two equations that each ray sets: (camera, ..., 2, 4)."""
    poses = [np.column_stack([camera.rotation, nan_to_zero(camera.translation)]) for camera in rig]
    return np.stack([pose[:2] - ray[..., None] * pose[2] for pose, ray in zip(poses, rays, strict=True)])


def _intersect(rig: Rig, rays: Array, weights: Array) -> Array:
    equations = ray_equations(rig, rays) * weights[..., None, None]
    information = (equations.swapaxes(-1, -2) @ equations).sum(0)
    matrix = information[..., :3, :3]
    size = np.trace(matrix, axis1=-2, axis2=-1) / 3
    fixed = ((weights > 0).sum(0) >= 2) & (np.linalg.det(matrix) > LEAST_PARALLAX**2 * size**3)
    points = np.linalg.solve(np.where(fixed[..., None, None], matrix, np.eye(3)), -information[..., :3, 3:])[..., 0]
    return np.where(fixed[..., None], points, np.nan)


def midpoint(centres: Array, rays: Array, used: Mask) -> Array:
    """The points (..., xyz) nearest to the `used` ones of the unit `rays` (camera, ..., xyz) from the `centres`.

    They solve sum (I - r r') (X - C) = 0. NaN where fewer than two rays are used, or they are parallel.
    """
    rays = np.where(used[..., None], rays, 0.0)
    centres = np.where(used[..., None], centres, 0.0)
    count = used.sum(0)
    matrix = count[..., None, None] * np.eye(3) - np.moveaxis(rays, 0, -1) @ np.moveaxis(rays, 0, -2)
    targets = (centres - rays * np.vecdot(rays, centres)[..., None]).sum(0)
    # Cramer's rule: LAPACK is slow on so many small systems.
    adjugate = cross(matrix[..., [1, 2, 0], :], matrix[..., [2, 0, 1], :])
    determinant = np.vecdot(matrix[..., 0, :], adjugate[..., 0, :])
    is_fixed = (count >= 2) & (determinant > LEAST_PARALLAX**2)
    return np.vecdot(adjugate, targets[..., None, :]) / np.where(is_fixed, determinant, np.nan)[..., None]


def linear(rig: Rig, pixels: Array, weights: Array | None = None) -> Array:
    """The direct linear transform of `pixels` (camera, ..., xy), each camera's equations multiplied by its weight.

    Returns (..., xyz), NaN where fewer than two cameras saw the point or their rays are parallel.
    """
    return _intersect(rig, *_observations(rig, pixels, weights))


def nonlinear(rig: Rig, pixels: Array, weights: Array | None = None, iterations: int = 8) -> Array:
    """Like `linear`, then moved to the least reprojection error by Levenberg-Marquardt.

    Each point has its own damping, which is why this is not `stereomocap_base.least_squares`' loop.
    A step is kept only where it lowers that point's error, so the result is never worse than the linear one.
    Points that lie behind a camera that saw them are NaN.
    """
    rays, weights = _observations(rig, pixels, weights)
    points = _intersect(rig, rays, weights)
    gains = np.stack([camera.lens.focal_px * weight for camera, weight in zip(rig, weights, strict=True)])

    def reproject(at: Array) -> tuple[Array, Array, Array]:
        local = np.stack([camera.from_world(at) for camera in rig])
        depth = np.where(weights > 0, np.where(local[..., 2] > 1e-9, local[..., 2], np.nan), 1.0)
        seen = local[..., :2] / depth[..., None]
        return seen, depth, (((seen - rays) * gains[..., None]) ** 2).sum((0, -1))

    seen, depth, cost = reproject(points)
    valid = np.isfinite(cost)
    damping = np.full(cost.shape, 1e-4)
    for _ in range(iterations):
        jacobian = np.nan_to_num(ray_equations(rig, seen)[..., :3] * (gains / depth)[..., None, None])
        residual = np.nan_to_num((seen - rays) * gains[..., None])
        information = (jacobian.swapaxes(-1, -2) @ jacobian).sum(0)
        ridge = damping * np.trace(information, axis1=-2, axis2=-1) + 1e-12
        gradient = (jacobian.swapaxes(-1, -2) @ residual[..., None]).sum(0)
        trial = points - np.linalg.solve(information + ridge[..., None, None] * np.eye(3), gradient)[..., 0]
        better = reproject(trial)[2] < cost
        points = np.where(better[..., None], trial, points)
        damping = np.where(better, damping / 10, damping * 10)
        seen, depth, cost = reproject(points)
    return np.where(valid[..., None], points, np.nan)


def robust(rig: Rig, pixels: Array, tolerance_m: float) -> Array:
    """Linear triangulation that leaves out the worst camera until the rest are inliers; NaN where no two are.

    A camera is an inlier when its ray passes within `tolerance_m` of the point.
    """
    rays, weights = _observations(rig, pixels, None)
    for remaining in range(len(rig), 1, -1):
        points = _intersect(rig, rays, weights)
        local = np.stack([camera.from_world(points) for camera in rig])
        error_m = np.linalg.norm(local[..., :2] - rays * local[..., 2:], axis=-1)
        error_m = np.where(weights > 0, np.where(local[..., 2] > 0, error_m, np.inf), 0.0)
        if remaining > 2:
            weights = np.where((error_m == error_m.max(0)) & (error_m > tolerance_m), 0.0, weights)
    return np.where((error_m.max(0) <= tolerance_m)[..., None], points, np.nan)
