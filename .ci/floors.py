"""Print pip constraints that hold each of a user's dependencies at its floor."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
names = "ecos", "plot", "data", "dask", "gym"
extras = [project["optional-dependencies"][name] for name in names]
for requirement in project["dependencies"] + [one for extra in extras for one in extra]:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
