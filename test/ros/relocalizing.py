"""Asking the nodes where a recorded frame was taken."""

from viewmap.srv import Relocalize


def wait_for_map(rig):
    def is_read():
        return rig.count("place_recognition", "views") == rig.count("graph_optimizer", "views") > 0

    rig.wait(is_read, "the recognizer to read the map")


def request(recording, index, sides):
    fields = {name: recording.image(side, index) for side, name in enumerate(sides)}
    return fields | {f"{name}_info": recording.info(side) for side, name in enumerate(sides)}


def relocalize(rig, recording, index, sides=("left", "right")):
    return rig.call("relocalize", Relocalize, **request(recording, index, sides))
