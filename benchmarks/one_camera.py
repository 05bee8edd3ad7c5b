"""The tables of docs/one-camera.md: two photos, one photo, one video, and a skeleton's proportions.

python -m benchmarks.one_camera [--write] [--jobs N]
"""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import av
import numpy as np
from scipy.spatial.transform import Rotation

import stereomocap
from benchmarks import pages, product
from benchmarks.files import write_keypoints
from benchmarks.pages import Block, span, table, with_coverage
from benchmarks.scoring.alignment import resample
from benchmarks.scoring.cameras import rotation_error_deg
from benchmarks.scoring.poses import aligned_error, covered_pct
from benchmarks.simulation.setups import SEEDS
from benchmarks.studio import loops
from benchmarks.studio.fetch import cameras, fetch_studio, view_numbers
from benchmarks.studio.reference import reference_joints
from benchmarks.triangulation import triangulate
from body.proportions import USUAL
from body.skeleton import BODY, HIPS, SHOULDERS
from body.synthetic.performer import perform
from calib.geometry.camera import Camera, Intrinsics
from calib.geometry.two_view import eight_point
from offline.stills.pursuit import PursuitOptions, lift_still
from stereomocap_base.arrays import Array, is_known
from tests.support import tripod

PAGE = "docs/one-camera.md"
PHOTO_FRAMES = (10, 30, 50, 70, 90)
PHOTO_PAIRS = (("cam01", "cam04"), ("cam03", "cam04"))
# The first frames of a video have no pose, since the tracker is still choosing whom to follow.
FIRST_VIDEO_FRAME = 10
PURSUIT_STAGES = {
    "Matching pursuit alone": PursuitOptions(extended_torso=False, bone_lengths=False, joint_limits=False),
    "With the extended torso": PursuitOptions(bone_lengths=False, joint_limits=False),
    "And with bone lengths": PursuitOptions(joint_limits=False),
    "And with joint limits": PursuitOptions(),
}
PURSUIT_NOISE = (0.0, 0.1, 0.2)  # in backbones
POSES_PER_SEED = 30
BUILD_SD = 0.12
FILMED_FROM_DEG = (20, 110, 200)


def mean_error(poses: Sequence[Array], truth: Array) -> str:
    """Each pose is aligned by itself."""
    error_mm = 1000 * np.mean([aligned_error(pose, true) for pose, true in zip(poses, truth, strict=True)])
    return with_coverage(f"{error_mm:.0f} mm", [covered_pct(np.array(poses), truth)])


def save_photos(studio: Path, folder: Path) -> None:
    """Saves `PHOTO_FRAMES` of each view as NAME_FRAME.jpg, with nothing in them about the lens."""
    for video in (studio / "one_person").glob("*.mp4"):
        with av.open(str(video)) as container:
            for number, frame in enumerate(container.decode(video=0)):
                if number in PHOTO_FRAMES:
                    frame.to_image().save(folder / f"{video.stem}_{number}.jpg", quality=95)


def pose_photos(folder: Path, views: Sequence[str], frame: int) -> product.Record:
    photos = [folder / f"{view}_{frame}.jpg" for view in views]
    return product.run("pose", *photos, "--out", folder / f"{'_'.join(views)}_{frame}")


def by_eight_points(take: stereomocap.Take) -> tuple[Array, Sequence[Camera]]:
    """The pose and the cameras from a take's keypoints alone, with the lenses that `pose` starts from."""
    pixels = np.array([track.points[0] for track in take.keypoints()])
    lenses = [Intrinsics.guess(camera.lens.size) for camera in take.rig()]
    in_both = is_known(pixels).all(0)
    rays = [lens.normalise(seen[in_both]) for lens, seen in zip(lenses, pixels, strict=True)]
    rig = (Camera(lenses[0]), Camera(lenses[1], *eight_point(*rays)))
    return triangulate(rig, pixels), rig


def two_photos_table(studio: Path, scratch: Path, jobs: int) -> str:
    truth = reference_joints(studio)[list(PHOTO_FRAMES)]
    true_cameras = cameras(studio)

    def measure(pair: tuple[str, str]) -> list[list[str]]:
        summaries = [pose_photos(scratch, pair, frame) for frame in PHOTO_FRAMES]
        takes = [stereomocap.Take(summary["take"]) for summary in summaries]
        methods = {
            "`pose`": [(take.motion().points[0], take.rig()) for take in takes],
            "Eight-point baseline": [by_eight_points(take) for take in takes],
        }
        rows = []
        for method, results in methods.items():
            errors_deg = [rotation_error_deg(rig, [true_cameras[name] for name in pair]) for _, rig in results]
            poses = [pose for pose, _ in results]
            rows.append([view_numbers(pair), method, mean_error(poses, truth), span(errors_deg, "°", 1)])
        return rows

    rows = itertools.chain.from_iterable(product.run_each(measure, PHOTO_PAIRS, jobs).values())
    return table(["Views", "Method", "Aligned error", "Error of the rotation between the cameras"], rows)


def one_view_table(studio: Path, scratch: Path, jobs: int) -> str:
    truth = reference_joints(studio)
    time_s = np.arange(FIRST_VIDEO_FRAME, loops.FRAMES) / loops.RATE

    def measure(view: str) -> list[str]:
        photos = [stereomocap.Take(pose_photos(scratch, [view], frame)["take"]) for frame in PHOTO_FRAMES]
        take = product.run("track", studio / "one_person" / f"{view}.mp4", "--out", scratch / view)["take"]
        motion = stereomocap.Take(take).motion()
        return [
            view_numbers([view]),
            mean_error([photo.motion().points[0] for photo in photos], truth[list(PHOTO_FRAMES)]),
            mean_error(resample(motion.time_s, motion.points, time_s), truth[FIRST_VIDEO_FRAME:]),
            mean_error(resample(*detector_poses(Path(take)), time_s), truth[FIRST_VIDEO_FRAME:]),
        ]

    rows = product.run_each(measure, cameras(studio), jobs).values()
    return table(["View", "One photo", "One video", "BlazePose's own 3D output for that video"], rows)


def detector_poses(take: Path) -> tuple[Array, Array]:
    """Times, and the network's own guess (frame, joint, xyz) at the followed person's pose."""
    lines = list(product.take_lines(take, "camera_0_keypoints"))
    poses = np.full((len(lines), len(BODY), 3), np.nan)
    for pose, line in zip(poses, lines, strict=True):
        for person in line["people"]:
            if person["identity"] == line["followed"]:
                pose[:] = np.array(person["relief"], float)
    return np.array([line["time"] for line in lines]), poses


def pursuit_table() -> str:
    """Akhter and Black's ablation: orthographic views from uniformly random directions."""
    rng = np.random.default_rng(0)
    poses = np.concatenate([perform(rng.uniform(0, 60, POSES_PER_SEED), seed) for seed in SEEDS])
    backbones = np.linalg.norm(poses[:, SHOULDERS].mean(1) - poses[:, HIPS].mean(1), axis=-1)
    poses = poses @ Rotation.random(len(poses), rng).as_matrix()
    noise = rng.normal(size=poses[..., :2].shape) * backbones[:, None, None]
    rows = []
    for title, options in PURSUIT_STAGES.items():
        lifted = [[lift_still(seen, options) for seen in poses[..., :2] + share * noise] for share in PURSUIT_NOISE]
        rows.append([title, *(mean_error(each, poses) for each in lifted)])
    return table(["Stages", *(f"Noise of {share:.0%}" if share else "No noise" for share in PURSUIT_NOISE)], rows)


def proportions_table(scratch: Path, jobs: int) -> str:
    def measure(job: tuple[int, int]) -> Array:
        """The errors (our estimate or the average adult, segment) in percentage points."""
        seed, degrees = job
        rng = np.random.default_rng(job)
        time_s = np.arange(20 * 30) / 30
        points = tripod.stretched(perform(time_s, seed), rng.normal(1, BUILD_SD, len(USUAL)))
        track = tripod.from_tripod(rng, time_s, points, np.radians(degrees))
        file = write_keypoints(scratch / f"{seed}_{degrees}.csv", time_s, track.points, track.confidence)
        shares = product.run("proportions", file, "--size", "{}x{}".format(*tripod.LENS.size))["shares"]
        return 100 * np.abs(np.array([list(shares.values()), USUAL / USUAL.sum()]) - tripod.true_shares(points))

    errors = np.stack(list(product.run_each(measure, itertools.product(SEEDS, FILMED_FROM_DEG), jobs).values()), 1)
    titles = ("`proportions`", "Assuming an average adult")
    rows = [[title, f"{each.mean():.2f}", f"{each.max():.1f}"] for title, each in zip(titles, errors, strict=True)]
    return table(["Method", "Mean error", "Worst error"], rows)


def blocks(jobs: int) -> Iterator[Block]:
    studio = fetch_studio()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        save_photos(studio, scratch)
        yield Block(PAGE, "two photos", two_photos_table(studio, scratch, jobs))
        yield Block(PAGE, "one view", one_view_table(studio, scratch, jobs))
        yield Block(PAGE, "pursuit", pursuit_table())
        yield Block(PAGE, "proportions", proportions_table(scratch, jobs))


if __name__ == "__main__":
    arguments = pages.parser(__doc__, has_jobs=True).parse_args()
    pages.publish(blocks(arguments.jobs), arguments.write)
