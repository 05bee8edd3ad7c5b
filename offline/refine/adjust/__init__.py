"""The default refinement: one robust bundle adjustment of trajectories, bones, cameras and clocks.

The unknowns are each joint's position X_j(t) at evenly spaced knots, a hand-held camera's rotation at the same knots,
and the `GlobalParameters`. The cost is the sum of these terms, each of which is written out in its own module:

    reprojection    the keypoints, each at its own frame's time
    dynamics        smooth motion, planted feet, and a hand-held camera's shake
    anatomy         bone lengths, proportions, the pose prior and the joint limits
    rig_terms       bumps

`method` has the order of the work, `solver` one Gauss-Newton step, and `normal_equations` the banded solve.
"""
