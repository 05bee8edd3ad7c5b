import json
import sys
from pathlib import Path

import opensim

found, trc, mot = sys.argv[1:]
markers = opensim.TimeSeriesTableVec3(trc)
angles = opensim.TimeSeriesTable(mot)
degrees = opensim.Storage(mot)
flat = markers.flatten()  # its matrix is only a view of it
facts = {
    "time_s": markers.getIndependentColumn(),
    "names": markers.getColumnLabels(),
    "units": markers.getTableMetaDataAsString("Units"),
    "points": flat.getMatrix().to_numpy().tolist(),
    "frames_for_scaling": opensim.MarkerData(trc).getNumFrames(),
    "in_degrees": degrees.isInDegrees(),
    "angles": {name: angles.getDependentColumn(name).to_numpy().tolist() for name in angles.getColumnLabels()},
}
Path(found).write_text(json.dumps(facts))
