"""Times aniposelib's `optim_points` on one scene, with the true rig. Run by refinement.py, in aniposelib's environment.

python refinement_peer.py CALIBRATION.toml KEYPOINTS.npz
"""

import sys
import time

import numpy as np
from aniposelib.cameras import CameraGroup

if __name__ == "__main__":
    group, data = CameraGroup.load(sys.argv[1]), np.load(sys.argv[2])
    pixels = data["pixels"]
    first = group.triangulate(pixels.reshape(len(pixels), -1, 2)).reshape(*pixels.shape[1:3], 3)
    options = {"scale_smooth": 2, "scale_length": 2, "reproj_error_threshold": 5, "n_deriv_smooth": 2}
    options["constraints"] = data["bones"].tolist()
    group.optim_points(pixels[:, :30], first[:30], **options)  # its compilation is not counted
    began_s = time.perf_counter()
    group.optim_points(pixels, first, **options)
    print(time.perf_counter() - began_s)
