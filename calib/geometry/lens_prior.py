"""What is known of lenses that nobody has measured, as a cost on their `lens_correction`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib.geometry.camera import TYPICAL_FOCAL_SD, Intrinsics
from calib.geometry.lens_correction import FOCAL, LENS_SIZE, PRINCIPAL_POINT, RADIAL
from stereomocap_base.arrays import Array, Indices, Mask, nan_to_zero
from stereomocap_base.losses import CauchyLoss

# Most lenses move the middle of the picture's short edge by under this share. Wide ones move it ten times as far.
USUAL_BEND = 0.04
# A lens sits off the middle of its sensor by about this share of the picture's long side.
PRINCIPAL_POINT_SD = 0.012
# Two unknown lenses are often of one kind.
CORRELATION = 0.8
# The scale of the Cauchy loss on distortion, on two lenses' difference, and on a remembered lens, which may be zoomed.
OUTLIER_SD = 1.5
LARGEST_CORRECTION = 10.0
_FOCAL_AND_RADIAL = slice(FOCAL, RADIAL + 1)


@dataclass(frozen=True, eq=False)
class RememberedLens:
    """A `correction` that an earlier take found for this camera, and its standard deviations `sd`."""

    correction: Array
    sd: Array

    def __post_init__(self) -> None:
        if not ((self.sd > 0).all() and (np.abs(self.correction) < LARGEST_CORRECTION).all()):
            raise ValueError("no lens is like that")


def correction_sd(lens: Intrinsics) -> Array:
    """(4,): the prior standard deviations of a lens's correction. They are zero for a calibrated lens."""
    sd = np.zeros(LENS_SIZE)
    if lens.focal_sd:
        long_side = max(lens.size) / lens.focal_px
        sd[FOCAL] = lens.focal_sd
        sd[RADIAL] = 0 if lens.distortions.any() or lens.fisheye else USUAL_BEND / (long_side / 2) ** 2
        sd[PRINCIPAL_POINT] = PRINCIPAL_POINT_SD * long_side
    return sd


@dataclass(frozen=True, eq=False)
class LensPrior:
    """Each array is (camera, 4). `remembered` and `remembered_sd` are NaN for a camera that is new."""

    sd: Array
    remembered: Array
    remembered_sd: Array

    @classmethod
    def of(cls, lenses: Sequence[Intrinsics], remembered: Sequence[RememberedLens | None] = ()) -> Self:
        known = np.full((2, len(lenses), LENS_SIZE), np.nan)
        for camera, each in enumerate(remembered):
            if each and lenses[camera].focal_sd:
                known[:, camera] = each.correction, each.sd
        return cls(np.array([correction_sd(lens) for lens in lenses]), *known)

    def __getitem__(self, cameras: Mask | Indices | list[int]) -> Self:
        return type(self)(self.sd[cameras], self.remembered[cameras], self.remembered_sd[cameras])

    @property
    def likeliest(self) -> Array:
        """(camera, 4): the corrections to start from."""
        return nan_to_zero(self.remembered)

    def residuals(self, corrections: Array) -> Array:
        """(..., n) in standard deviations, for corrections (..., camera, 4). The loss is already in.

        Let z be the focal scale and the distortion over their standard deviations. For n lenses of which nothing is
        known, with the correlation r, the Gaussian cost falls into a part for each lens and one for each pair:

            (sum_a |z_a|²  +  2 r sum_ab |d_ab|²) / (1 + (n - 1) r),   where d_ab = (z_a - z_b) / sqrt(2 (1 - r))

        Each pair has a loss, so a lens that proves to be of another kind is soon left out of the others' guess.

        Cameras of one kind also crop their sensors alike. So each principal point c has an offset of its own, and one
        that all share. Over the lenses, the covariance of c / sd is I + 1 1^T, which is whitened by

            z_a  -  (1 - 1 / sqrt(1 + n)) mean(z).
        """
        loss = CauchyLoss(OUTLIER_SD)
        is_typical = self.sd[:, FOCAL] == TYPICAL_FOCAL_SD
        weight = 1 / (1 + CORRELATION * max(is_typical.sum() - 1, 0))
        z = corrections / np.where(self.sd > 0, self.sd, np.inf)
        a, b = np.nonzero(np.triu(np.outer(is_typical, is_typical), 1))
        differences = (z[..., a, _FOCAL_AND_RADIAL] - z[..., b, _FOCAL_AND_RADIAL]) / np.sqrt(2 * (1 - CORRELATION))
        z[..., RADIAL] = loss.robustified(z[..., RADIAL, None])[..., 0]
        z[..., is_typical, _FOCAL_AND_RADIAL] *= np.sqrt(weight)
        if len(a):
            shared = z[..., is_typical, PRINCIPAL_POINT].mean(-2, keepdims=True)
            z[..., is_typical, PRINCIPAL_POINT] -= (1 - (1 + is_typical.sum()) ** -0.5) * shared
        from_memory = loss.robustified(nan_to_zero((corrections - self.remembered) / self.remembered_sd))
        parts = z, np.sqrt(2 * CORRELATION * weight) * loss.robustified(differences), from_memory
        return np.concatenate([part.reshape(*corrections.shape[:-2], -1) for part in parts], -1)
