"""The starts of the lines by which the job reports, among all else that Blender prints."""

FRAME, FAILED, DONE = "stereomocap frame ", "stereomocap failed ", "stereomocap done"
