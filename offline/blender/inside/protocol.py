"""The starts of the lines by which the job reports, among all else that Blender prints."""

FRAME = "stereomocap frame "
FAILED = "stereomocap failed "
DONE = "stereomocap done"
