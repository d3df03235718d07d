"""Bags and files as particular drivers and tools write them. The images are rendered, and the layouts are imitated."""

import gzip
import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest
from bags import Record, header, info, make, raw, rotation, stereo, tf, vector, write
from test_depth import metres, millimetres, packed, rgbd
from world import BASELINE, CX, CY, FEW, FOCAL, LENSES, World

from geometry import pose


@pytest.fixture(scope="module")
def depth_world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("depth"), "--frames", len(FEW), "--depth")


def zstd_transport(image):
    layout = struct.pack("<IIBII", image.height, image.width, image.is_bigendian, image.step, len(image.encoding))
    return replace(packed("zstd", layout + image.encoding.encode() + gzip.compress(image.data, 1)), header=image.header)


def test_the_zstd_transport_carries_images_and_depth(depth_world, run):
    records = rgbd(depth_world)
    for record in records:
        if "image" in record.topic:
            record.topic, record.message = f"{record.topic}/zstd", zstd_transport(record.message)
    run(records).follows(depth_world.truth()).warns()


def test_depth_is_not_read_from_the_jpeg_transport_which_sends_it_empty(depth_world, run):
    records = rgbd(depth_world, "image_raw/compressedDepth")
    depths = [record for record in records if "depth" in record.topic]
    empty = [replace(one, message=replace(one.message, format="jpeg", data=np.zeros(0, np.uint8))) for one in depths]
    records += [replace(one, topic=one.topic.removesuffix("Depth")) for one in empty]
    for arguments in ([], ["--depth-topic", "/camera/depth/image_raw"]):
        run(records, *arguments).follows(depth_world.truth()).warns()


@pytest.mark.parametrize(
    "factor",
    [
        "RGBD.DepthMapFactor: 5000.0",
        "DepthMapFactor: 5000",
        "Camera.setup: RGBD\nPreprocessing:\n  depthmap_factor: 5000",
    ],
)
def test_the_settings_of_other_systems_give_the_unit_of_depth(depth_world, run, tmp_path, factor):
    for name in ("rgb", "depth"):
        shutil.copytree(depth_world.folder / name, tmp_path / "plain" / name)
    (tmp_path / "plain/times.txt").write_text("".join(f"{stamp / 1e9}\n" for stamp in depth_world.stamps))
    lens = {"fx": FOCAL, "fy": FOCAL, "cx": CX, "cy": CY}
    (file := tmp_path / "settings.yaml").write_text("".join(f"Camera.{k}: {v}\n" for k, v in lens.items()) + factor)
    run(tmp_path / "plain", "--calib", file).follows(depth_world.truth()).warns()
    run(rgbd(depth_world), "--calib", file, "--set", "camera.depth_unit=0.001").follows(depth_world.truth()).warns()


def viewer_stream(world, name, mount, image, model="Brown Conrady", k1=0.0):
    """One stream of the RealSense Viewer. `mount` is the reference frame in the stream's."""
    lens = replace(info(0), header=header(0, ""), distortion_model=model, d=np.array([k1, 0, 0, 0, 0]))
    return [
        Record(f"/device_0/{name}/info/camera_info", 1, replace(lens, r=np.zeros(9), p=np.zeros(12))),
        Record(f"/device_0/{name}/tf/0", 1, make("geometry_msgs/Transform", vector(mount[:3, 3]), rotation(mount))),
        *(
            Record(f"/device_0/{name}/image/data", stamp + 1, replace(image(index), header=header(stamp, "1")))
            for index, stamp in enumerate(world.stamps[: len(FEW)])
        ),
    ]


def test_a_pair_from_the_realsense_viewer_has_its_baseline(world, run, tmp_path):
    records = []
    for side in (0, 1):
        name, mount = f"sensor_0/Infrared_{side + 1}", pose([-BASELINE * side, 0, 0])
        records += viewer_stream(world, name, mount, lambda index, side=side: raw(world.image(index, side), "8UC1"))
    run(write(tmp_path / "bag", records, "ros1")).follows(world.truth()).warns("from TF")


def test_depth_from_the_realsense_viewer_is_moved_to_the_colour_image_in_its_own_unit(depth_world, run, tmp_path):
    def depth(index):
        """From a sensor that is turned upside down about the optical axis, in quarters of a millimetre."""
        return raw(millimetres(4 * metres(depth_world, index).clip(0, 16))[::-1, ::-1], "mono16")

    def colour(index):
        return raw(depth_world.image(index, 0))

    records = [
        Record("/device_0/sensor_0/option/Depth_Units/value", 1, make("std_msgs/Float32", 0.00025)),
        *viewer_stream(depth_world, "sensor_0/Depth_0", pose(), depth),
        *viewer_stream(
            depth_world, "sensor_1/Color_0", pose(turn=[0, 0, np.pi]), colour, "Inverse Brown Conrady", 1e-4
        ),
    ]
    run(write(tmp_path / "bag", records, "ros1")).follows(depth_world.truth()).warns()


@pytest.mark.parametrize("name", ["stereo", "depth_registered"])
def test_depth_that_is_undistorted_already_is_not_undistorted_with_its_image(depth_world, run, name):
    lens = LENSES["plumb_bob"][0]
    records = rgbd(depth_world, lens=lens, depth_info=replace(info(0), r=np.eye(3).ravel()))
    # The depth keeps the simulated camera's axes, which the raw lens is turned from.
    records = [replace(one, topic=one.topic.replace("/depth/", f"/{name}/")) for one in records]
    mount = tf(0, ("depth", "optical", lens.mount))
    run([*records, mount], "--depth-topic", f"/camera/{name}/image_raw").follows(
        depth_world.truth(mount=lens.mount)
    ).warns()


@pytest.mark.parametrize("lost", [{"k": np.zeros(9), "p": np.zeros(12)}, {"p": info(0).p}])
def test_camera_info_that_goes_bad_leaves_the_last_good_one_in_use(world, run, lost):
    records = stereo(world, range(3)) + stereo(world, range(3, 6), info=lambda side: replace(info(side), **lost))
    run(records).follows(world.truth()).warns("the last usable one is kept")


def test_the_missing_parts_of_a_split_bag_are_named(world, run, tmp_path):
    bag = write(tmp_path / "bag", stereo(world))
    parts = "".join(f"  - {name}\n" for name in ("bag.mcap", "bag_1.mcap", "bag_2.mcap.zstd"))
    (bag / "metadata.yaml").write_text((bag / "metadata.yaml").read_text().replace("  - bag.mcap\n", parts))
    run(bag).follows(world.truth()).warns("lists 3 parts, but the folder lacks bag_1.mcap, bag_2.mcap")
    run(bag / "bag.mcap").warns()


def test_times_in_milliseconds_are_not_read_as_seconds(depth_world, run, tmp_path):
    folder = shutil.copytree(depth_world.folder, tmp_path / "tum")
    for name in ("rgb", "depth"):
        rows = (f"{stamp / 1e6} {name}/{index:06}.png\n" for index, stamp in enumerate(depth_world.stamps))
        (folder / f"{name}.txt").write_text("".join(rows))
    run(folder).follows(depth_world.truth()).warns("are read as milliseconds")
    for name in ("rgb", "depth"):
        (folder / f"{name}.txt").unlink()
    (folder / "times.txt").write_text("".join(f"{stamp // 10**6}\n" for stamp in depth_world.stamps))
    run(folder, "--set", "camera.depth_unit=0.0002").follows(depth_world.truth()).warns("are read as milliseconds")


def test_a_frame_name_past_the_limit_is_refused(world, run):
    run(stereo(world, frame_ids=("x" * 300, "right"))).refuses("/camera/left/image_rect", "limit of 256 bytes")
    run(stereo(world), "--set", f"base_frame={'x' * 300}").refuses("base_frame", "limit of 256 bytes")
    run([*stereo(world), tf(0, ("x" * 300, "left_optical", pose()))]).warns("of 256 bytes a name")
