import json
import sys
from pathlib import Path

import ezc3d

found, file = sys.argv[1:]
read = ezc3d.c3d(file)
point = read["parameters"]["POINT"]
facts = {"names": point["LABELS"]["value"], "units": point["UNITS"]["value"], "rate": float(point["RATE"]["value"][0])}
facts |= {"points": read["data"]["points"][:3].T.tolist()}
facts |= {"residuals": read["data"]["meta_points"]["residuals"][0].T.tolist()}
Path(found).write_text(json.dumps(facts))
