"""Real footage: the demo takes of Pose2Sim (David Pagnon, BSD 3-Clause), filmed in a studio by four cameras.

It is fetched into the user's cache, and never committed.
"""
