"""The default refinement: one robust adjustment of trajectories, bones, cameras and clocks."""
