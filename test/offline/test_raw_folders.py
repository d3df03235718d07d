"""Folders of raw images, with their calibration in each file format."""

import numpy as np
import pytest
from bags import info
from PIL import Image
from world import FEW, HEIGHT, LENSES, WIDTH

from geometry import quaternion

SIZE = [WIDTH, HEIGHT]
PAIR = LENSES["plumb_bob"]
TURNED = np.array([[0, -1, 0, 0.2], [1, 0, 0, 0.1], [0, 0, 1, 0], [0, 0, 0, 1]])


def save_images(world, lenses, folders, name):
    for lens, folder in zip(lenses, folders, strict=True):
        folder.mkdir(parents=True)
        for index in FEW:
            Image.fromarray(lens.see(world.image(index, lens.side))).save(folder / name(index))


def matrix(name, values, rows, tag=""):
    return f"{name}: {tag}\n  rows: {rows}\n  cols: {values.size // rows}\n  data: {values.ravel().tolist()}\n"


def ros(lenses):
    names = {"camera_matrix": "k", "rectification_matrix": "r", "projection_matrix": "p"}
    return [
        f"image_width: {WIDTH}\nimage_height: {HEIGHT}\ndistortion_model: {camera.distortion_model}\n"
        + matrix("distortion_coefficients", camera.d, 1)
        + "".join(matrix(name, getattr(camera, field), 3) for name, field in names.items())
        for camera in (info(lens.side, lens=lens) for lens in lenses)
    ]


def kalibr(lenses):
    model = lenses[0].model.replace("plumb_bob", "radtan")
    cameras = "".join(
        f"cam{lens.side}:\n  camera_model: pinhole\n  intrinsics: {lens.intrinsics}\n  resolution: {SIZE}\n"
        f"  distortion_model: {model}\n  distortion_coeffs: {list(lens.coefficients)}\n"
        for lens in lenses
    )
    return [f"{cameras}  T_cn_cnm1: {(np.linalg.inv(lenses[1].mount) @ lenses[0].mount).tolist()}\n"]


def orb_slam(lenses):
    text = "%YAML:1.0\n"
    for side, lens in zip(("LEFT", "RIGHT"), lenses, strict=True):
        text += f"{side}.width: {WIDTH}\n{side}.height: {HEIGHT}\n"
        for name, rows in {"D": 1, "K": 3, "R": 3, "P": 3}.items():
            text += matrix(f"{side}.{name}", getattr(info(lens.side, lens=lens), name.lower()), rows, "!!opencv-matrix")
    return [text]


@pytest.mark.parametrize(
    ("form", "model", "encoding"),
    [
        (ros, "rational_polynomial", "utf-8-sig"),
        (kalibr, "plumb_bob", "utf-16"),
        (kalibr, "equidistant", "utf-8"),
        (orb_slam, "plumb_bob", "utf-8"),
    ],
)
def test_plain_folders_with_a_calibration(world, run, tmp_path, form, model, encoding):
    lenses, folder = LENSES[model], tmp_path / "drive"
    save_images(world, lenses, [folder / "left", folder / "right"], lambda index: f"{index + 7}.pgm")
    (folder / "times.txt").write_text("".join(f"{world.stamps[index] / 1e9}\n" for index in FEW))
    files = {tmp_path / f"{number}.yaml": text for number, text in enumerate(form(lenses))}
    for file, text in files.items():
        file.write_text(text + "\n\n", encoding, newline="\r\n")
    run(folder, "--calib", *files).follows(world.truth(mount=lenses[0].mount)).warns()


def test_euroc_with_ground_truth_of_the_body(world, run, tmp_path):
    cameras, truth = [tmp_path / "mav0" / f"cam{side}" for side in (0, 1)], tmp_path / "mav0/vicon0/data.csv"
    save_images(world, PAIR, [camera / "data" for camera in cameras], lambda index: f"{world.stamps[index]}.png")
    for lens, camera in zip(PAIR, cameras, strict=True):
        rows = "".join(f"{stamp},{stamp}.png\r\n" for stamp in world.truth())
        (camera / "data.csv").write_text("#timestamp [ns],filename\r\n" + rows)
        (camera / "sensor.yaml").write_text(
            matrix("T_BS", TURNED @ lens.mount, 4) + f"resolution: {SIZE}\nintrinsics: {lens.intrinsics}\n"
            f"distortion_model: radial-tangential\ndistortion_coefficients: {list(lens.coefficients)}\n"
        )
    bodies = world.truth(mount=np.linalg.inv(TURNED)).items()
    rows = [",".join(map(str, [stamp, *body[:3, 3], *np.roll(quaternion(body), 1)])) for stamp, body in bodies]
    truth.parent.mkdir()
    truth.write_text("\n".join(["#timestamp,p_RS_R_x,p_RS_R_y,p_RS_R_z,q_RS_w,q_RS_x,q_RS_y,q_RS_z", *rows]))
    done = run(tmp_path, "--ground-truth", truth).follows(world.truth(mount=PAIR[0].mount)).warns()
    assert done.summary["corrected"]["ate_m"] < 0.003


@pytest.mark.parametrize("is_rectified", [False, True])
def test_kitti_raw_as_extracted_and_as_rectified(world, run, tmp_path, is_rectified):
    drive, lines = tmp_path / "drive_0001", ["calib_time: 09-Jan-2012 13:57:47"]
    folders = [drive / f"image_0{side}" / "data" for side in (0, 1)]
    save_images(world, PAIR, folders, lambda index: f"{index:010}.png")
    for lens, folder in zip(PAIR, folders, strict=True):
        camera = info(lens.side, lens=lens)
        fields = {"S": SIZE, "K": camera.k, "D": [*camera.d, 0], "S_rect": [WIDTH, 300]}
        for name, values in (fields | {"R_rect": camera.r, "P_rect": camera.p}).items():
            lines.append(f"{name}_0{lens.side}: " + " ".join(f"{value:e}" for value in values))
        times = [f"1970-01-01 00:00:{world.stamps[index] / 1e9:012.9f}\n" for index in FEW]
        folder.with_name("timestamps.txt").write_text("".join(times))
        for index in FEW if is_rectified else []:
            Image.fromarray(world.image(index, lens.side)[:300]).save(folder / f"{index:010}.png")
    (tmp_path / "calib_cam_to_cam.txt").write_text("\n".join(lines))
    run(drive).follows(world.truth(mount=None if is_rectified else PAIR[0].mount)).warns()
