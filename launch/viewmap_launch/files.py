"""Files that a launch writes for itself, and those of other packages."""

import atexit
import os
import tempfile
from pathlib import Path

from ament_index_python import get_package_share_path, has_resource


def write(text: str) -> str:
    """A file that lasts as long as the launch."""
    with tempfile.NamedTemporaryFile("w", prefix="viewmap-", delete=False) as file:
        file.write(text)
    atexit.register(os.unlink, file.name)
    return file.name


def installed(package: str, file: str) -> Path | None:
    """A file in a package's share folder, if both are there."""
    path = Path(get_package_share_path(package)) / file if has_resource("packages", package) else None
    return path if path and path.is_file() else None
