"""The files that people take for keypoint files but that are not read, each with the way to one that is."""

from contextlib import suppress
from pathlib import Path

from stereomocap_base.errors import UserError

FORMATS_READ = (
    "the formats read are CSV (plain, DeepLabCut, SLEAP, MediaPipe), JSON (AlphaPose, MMPose, MediaPipe) "
    "and folders of OpenPose JSON"
)

_HDF5 = "an HDF5 file", "export a CSV, by DeepLabCut's analyze_videos_converth5_to_csv or SLEAP's Export Analysis CSV"
_ARCHIVE = "an archive", "unzip it, and give the folder or file inside"
_NUMPY = "a NumPy array", "write it as a CSV with named columns"
_PICKLE = "a pickle, which can run code when it is opened", "export a CSV or JSON from the program that wrote it"
_IN_3D = "give each camera's video or 2D keypoints"
_AS_CSV = "save it as CSV"
# What a file is, and the remedy.
_BY_SUFFIXES = {
    (".h5", ".hdf5", ".hdf", ".nwb"): _HDF5,
    (".slp",): ("a SLEAP project", "use Export Analysis CSV in SLEAP's File menu"),
    (".pkl", ".pickle", ".pt", ".pth"): _PICKLE,
    (".npy", ".npz"): _NUMPY,
    (".mat",): ("a MATLAB file", _AS_CSV),
    (".parquet", ".feather"): ("a Parquet or Feather table", _AS_CSV),
    (".xlsx", ".xlsm", ".xls", ".ods", ".numbers"): ("an Excel or other workbook", _AS_CSV),
    (".jsonl", ".ndjson"): ("a JSON Lines file", "save its lines as one JSON list"),
    (".c3d",): ("a C3D file of 3D markers", _IN_3D),
    (".trc",): ("a TRC file of 3D markers", _IN_3D),
    (".bvh", ".fbx", ".mot", ".sto"): ("a finished 3D motion", _IN_3D),
    (".zip", ".7z", ".rar", ".tar", ".tgz", ".gz", ".bz2", ".xz"): _ARCHIVE,
}
_BY_SUFFIX = {suffix: refusal for suffixes, refusal in _BY_SUFFIXES.items() for suffix in suffixes}
# The same files under another name, by their first bytes.
_BY_SIGNATURE = {
    b"\x89HDF": _HDF5,
    b"\x93NUMPY": _NUMPY,
    b"PK\x03\x04": ("a zip archive or a workbook", "unzip it, or save it as CSV"),
    b"\x1f\x8b": _ARCHIVE,
    b"PathFileType": _BY_SUFFIX[".trc"],
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}
REFUSED_SUFFIXES = tuple(_BY_SUFFIX)


def refuse_unread_format(path: Path) -> None:
    """A path that is no file, or will not open, is left for the reader to explain."""
    if not path.is_file():
        return
    start = b""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(16)
    by_signature = next((refusal for signature, refusal in _BY_SIGNATURE.items() if start.startswith(signature)), None)
    if refusal := _BY_SUFFIX.get(path.suffix.lower(), by_signature):
        kind, remedy = refusal
        raise UserError(f"{path} is {kind}: {remedy}; {FORMATS_READ}")
