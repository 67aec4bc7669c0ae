"""What the tests of deploy/ share. scripts/check-deploy.sh runs them."""

import os
import subprocess
from pathlib import Path
from typing import Any

DEPLOY = Path(__file__).resolve().parent.parent
CHART = DEPLOY / "helm/mmsc"

Document = dict[str, Any]


class Refused(AssertionError):
    """A tool failed. The text is all that it printed."""


def run(
    *command: str | Path,
    stdin: str = "",
    folder: Path | None = None,
    variables: dict[str, str] | None = None,
) -> str:
    done = subprocess.run(
        command, input=stdin, cwd=folder, env=variables, capture_output=True, text=True, timeout=120
    )
    if done.returncode != 0:
        raise Refused(f"{command}:\n{done.stdout}{done.stderr}")
    return done.stdout


def mmsc_check(folder: Path, config: str, variables: dict[str, str]) -> str:
    """Runs `mmsc check` with no variables but those that the container would have."""
    mmsc = os.environ["MMSC_BINARY"]
    return run(mmsc, "check", "--config", config, folder=folder, variables=variables)
