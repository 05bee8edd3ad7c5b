"""The parts of a live session: camera threads, the detector process and its messages, recording and publishing."""
