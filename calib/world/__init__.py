"""Where the floor is, which way is up and how long a metre is, from the cameras, the room and a person's poses."""

from calib.world.floor import FEWEST_POSES, floor_height_m, is_down, sees_floor
from calib.world.placement import first_world, is_on_floor, level, scale_source, stature_m

__all__ = [
    "FEWEST_POSES",
    "first_world",
    "floor_height_m",
    "is_down",
    "is_on_floor",
    "level",
    "scale_source",
    "sees_floor",
    "stature_m",
]
