"""Reference problems that several test modules share."""

import json
from pathlib import Path

DATA = Path(__file__).parent / "data"
PLANAR = json.loads((DATA / "planar.json").read_text())
FAMILY = json.loads((DATA / "random_family.json").read_text())
