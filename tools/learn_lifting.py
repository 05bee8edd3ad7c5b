"""Learn the tables that give a pose its depth from one view: body/priors/tables/postures.npz and dictionary.npz.

    python -m tools.learn_lifting MOTION.npz

The data is from the CMU Graphics Lab Motion Capture Database (mocap.cs.cmu.edu), funded by NSF EIA-0196217.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.cluster.vq import kmeans2

from body.priors import dictionary, postures
from body.priors.pose_prior import to_torso
from body.skeleton import HIPS
from body.torso import middle, upright_frame
from stereomocap_base.arrays import Array
from stereomocap_base.rotations import kabsch_rotation
from stereomocap_base.vectors import UP
from tools.learn_body import LENGTH_SD
from tools.training_motion import mirrored, read_clips, rebuilt

POSTURES = 24
# Each posture borrows this share of the variation among all poses, as eight minutes of motion are too few.
BORROWED = 0.15
BASES_PER_ACTION = 20
TORSO_BASES = 10
# Each subject of the database does one kind of thing.
ACTIONS = {"02": "mixed", "03": "walk", "08": "walk", "09": "run", "10": "kick", "11": "kick", "13": "jump"}
ACTIONS |= {"05": "dance", "06": "basketball"}


def learn_postures(poses: Array) -> dict[str, Array]:
    bodies = rebuilt(poses, LENGTH_SD)
    heading = upright_frame(bodies[:, HIPS[0]] - bodies[:, HIPS[1]], np.broadcast_to(UP, (len(bodies), 3)))
    flat = mirrored((bodies - middle(bodies, HIPS)[:, None]) @ heading.mT).reshape(2 * len(bodies), -1)
    means, labels = kmeans2(flat, POSTURES, 30, minit="++", rng=np.random.default_rng(0))
    covariances = np.array([np.cov(flat[labels == label].T) for label in range(POSTURES)])
    return {
        "weights": np.bincount(labels) / len(labels),
        "means": means,
        "covariances": covariances + BORROWED * np.cov(flat.T),
    }


def principal(flat: Array, count: int) -> Array:
    """The main directions (count, value) of variation about zero, each as long as its deviation."""
    _, sizes, directions = np.linalg.svd(flat / np.sqrt(len(flat)), full_matrices=False)
    return sizes[:count, None] * directions[:count]


def learn_dictionary(clips: dict[str, Array]) -> dict[str, Array]:
    """Every body gets the same bone lengths, and is aligned by its extended torso."""
    groups: dict[str, list[Array]] = {}
    for name, clip in clips.items():
        subject = name.removeprefix("retargeted_0").split("_")[0]
        groups.setdefault(ACTIONS.get(subject, subject), []).append(clip)
    actions = [mirrored(to_torso(rebuilt(np.concatenate(group)))) for group in groups.values()]
    usual = np.concatenate(actions).mean(0)[dictionary.EXTENDED_TORSO]
    for action in actions:
        action -= action[:, dictionary.EXTENDED_TORSO].mean(1, keepdims=True)
        action[:] = action @ kabsch_rotation((usual - usual.mean(0)).T @ action[:, dictionary.EXTENDED_TORSO]).mT
    mean = np.concatenate(actions).mean(0)
    bases = [principal((action - mean).reshape(len(action), -1), BASES_PER_ACTION) for action in actions]
    torsos = (np.concatenate(actions) - mean)[:, dictionary.EXTENDED_TORSO]
    return {
        "mean": mean,
        "bases": np.concatenate(bases).reshape(-1, *mean.shape),
        "torso_bases": principal(torsos.reshape(len(torsos), -1), TORSO_BASES).reshape(TORSO_BASES, -1, 3),
        "body": rebuilt(mean[None])[0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("motion", type=Path)
    clips = read_clips(parser.parse_args().motion)
    for path, tables in (
        (postures.TABLE_FILE, learn_postures(np.concatenate(list(clips.values())))),
        (dictionary.TABLE_FILE, learn_dictionary(clips)),
    ):
        np.savez_compressed(path, allow_pickle=False, **{name: table.astype("f4") for name, table in tables.items()})
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
