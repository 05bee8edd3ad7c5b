"""`stereomocap cameras`."""

from stereomocap import options


def command(as_json: options.Json = False) -> None:
    """List the webcams that are plugged in."""
    from capture.sources.webcam_list import list_webcams

    devices = list_webcams()
    if as_json:
        options.print_json({"cameras": [{"index": d.index, "name": d.name, "path": d.path} for d in devices]})
        return
    for device in devices:
        print(f"{device.index:>3}  {device.name}  {device.path}")
    if not devices:
        print("No webcam is plugged in.")
    print("A source may also be `phone`, a phone app's HOST:PORT, an http:// or rtsp:// address, or a video file.")
