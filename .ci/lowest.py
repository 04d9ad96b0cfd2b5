"""Print each dependency of the package, pinned to the lowest version that we declare."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
    name, version = re.match(r"(.+?)>=([\w.]+)", requirement).groups()
    print(f"{name}=={version}")
