"""Launch files for one make of camera: as a stereo pair or with its depth image, and with its driver if asked."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from .arguments import COMMON, FURTHER_CAMERAS, RGBD, ROBOT, STEREO, Argument, Arguments, Values
from .programs import SHARE, Inclusion, Step, slam

PRESET: Arguments = {
    "driver": Argument("false", "true to start the camera's driver too, set up for viewmap", kind=bool),
    "rgbd": Argument("false", "true to use the colour and depth images instead of the stereo pair", kind=bool),
    **COMMON,
    **STEREO,
    **RGBD,
    **ROBOT,
    **FURTHER_CAMERAS,
}
# The first names Fast DDS's file of profiles. Any of them means that the user has set it up.
FAST_DDS_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS")


def with_room_for_images(driver: Inclusion) -> Inclusion:
    """Fast DDS's default shared memory is smaller than one frame's images. Other middleware ignores the profile."""
    if any(map(os.environ.get, FAST_DDS_VARIABLES)) or Path("DEFAULT_FASTRTPS_PROFILES.xml").exists():
        return driver
    return replace(driver, environment={FAST_DDS_VARIABLES[0]: str(SHARE / "params" / "fastdds.xml")})


def driver_file(name: str) -> str:
    return str(SHARE / "params" / "drivers" / f"{name}.yaml")


def preset(values: Values, driver: Callable[[str], Inclusion]) -> Sequence[Step]:
    """`driver` is given `stereo` or `rgbd`."""
    kinds: Mapping[str, Arguments] = {"stereo": RGBD, "rgbd": STEREO}
    kind = "rgbd" if values.is_on("rgbd") else "stereo"
    return [
        *slam(values.without(kinds[kind])),
        *([with_room_for_images(driver(kind))] if values.is_on("driver") else []),
    ]
