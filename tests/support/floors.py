"""Print the lowest version that pyproject.toml allows of each package that a user installs, as pip's requirements."""

import re
import tomllib
from pathlib import Path

_DEVELOPERS_EXTRAS = ("test", "dev")


def floors():
    declared = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    project = declared["project"]
    requirements = [*declared["build-system"]["requires"], *project["dependencies"]]
    for extra, more in project["optional-dependencies"].items():
        if extra not in _DEVELOPERS_EXTRAS:
            requirements += [requirement for requirement in more if not requirement.startswith(project["name"])]
    return [lowest(requirement) for requirement in requirements]


def lowest(requirement):
    match = re.fullmatch(r"([\w.\[\]-]+)>=([\w.]+)(?:,[^;]+)?(;.+)?", requirement)
    if not match:
        raise SystemExit(f"{requirement} has no lowest version; write it as NAME>=VERSION in pyproject.toml")
    return "{}=={}{}".format(*match.groups(""))


if __name__ == "__main__":
    print("\n".join(floors()))
