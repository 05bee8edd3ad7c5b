import json
import sys
from pathlib import Path

import numpy as np
from aniposelib.cameras import CameraGroup

found, calibration, folder = sys.argv[1:]
group = CameraGroup.load(calibration)
files = [sorted(Path(folder, f"{name}_json").iterdir()) for name in group.get_names()]
people = [[json.loads(file.read_text())["people"] for file in camera] for camera in files]
seen = np.array([[each[0]["pose_keypoints_2d"] if each else [0] * 75 for each in camera] for camera in people])
seen = seen.reshape(len(files), -1, 3)
points = group.triangulate(np.where(seen[..., 2:] > 0, seen[..., :2], np.nan))
Path(found).write_text(json.dumps(np.asarray(points).reshape(-1, 25, 3).tolist()))
