"""report.html of every command, in a real browser."""

import base64
import copy
import io
import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from bags import odometry, raw, stereo, tf, write
from browser import Browser
from command import DATA, Run, report_data, viewmap
from PIL import Image
from world import World

from geometry import pose

FILE = '<img src=x onerror=alert(1)> & "q" $& <!--<script>'
TOPIC = "/</script><script>alert(2)</script>/*DATA*/"
FRAME = "<b id=frame>frame</b>"
PAINTED = "new Set(byId('{0}').getContext('2d').getImageData(0, 0, byId('{0}').width, byId('{0}').height).data).size"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("NOT TESTED: report.html needs chromium on PATH")
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def mapped(world, tmp_path_factory):
    """A drive, darkness, and a second visit to its start, in a bag whose names are markup."""
    folder = tmp_path_factory.mktemp("mapped")
    visit = World(folder / "visit", "--visit", 3, "--frames", 15)
    names = {"camera": TOPIC, "frame_ids": (FRAME, FRAME)}
    records = stereo(world, range(60), **names) + stereo(visit, range(15), **names)
    records += stereo(world, range(60, 64), lambda grey, _: raw(grey * 0), **names)
    records[40].message = replace(records[40].message, encoding="<i>")
    records += [odometry(1, pose()), tf(0, ("base_link", "laser", pose()))]
    truth = folder / "truth.tum"
    truth.write_text("".join((one.folder / "groundtruth.tum").read_text() for one in (world, visit)))
    options = ["--ground-truth", truth, "--map", folder / "map", "--set", "view.keep_images=true"]
    done = Run(write(folder / FILE, records), folder / "out", *options)
    assert done.summary["loops"] > 0, done.said
    return SimpleNamespace(page=done.out / "report.html", map=folder / "map", visit=visit, said=done.said)


def assert_shows_a_loop(browser):
    assert browser.text("loop-text").startswith("Loop ")
    browser.wait(PAINTED.format("pair") + " > 100")
    assert browser.ask("data.loops[selection.loop].pairs.length") >= 15


def test_a_run_shows_every_layer_and_chart_with_no_network(browser, mapped):
    browser.open(mapped.page)
    assert_shows_a_loop(browser)
    for layer in ["ground truth", "open loop", "corrected", "odometry links", "recognition links", "views"]:
        assert layer in browser.text("layers")
    for canvas in ["map", "inliers", "milliseconds", "matrix"]:
        assert browser.ask(PAINTED.format(canvas)) > 20, canvas
    assert "lost, shaded red, in frames 59 to 62" in browser.text("lost")
    assert browser.ask("data.loops.every((loop) => loop.pairs.length >= 10)")
    assert browser.ask("new Set(data.map.sessions).size") == 2
    requested = {event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")}
    assert len({url for url in requested if not url.startswith("data:")}) == 1


def scene(browser):
    """The pixels of the 3D view, once what was asked for has been drawn."""
    browser.ask("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    picture = base64.b64decode(browser.ask("byId('scene').toDataURL()").split(",")[1])
    return np.array(Image.open(io.BytesIO(picture)).convert("RGB"), int)


def changed(before, after):
    return np.mean(np.abs(after - before).max(axis=2) > 10)


def test_it_opens_on_the_map_in_3d_which_turns_and_zooms(browser, mapped):
    browser.open(mapped.page)
    browser.wait("byId('scene-layers').children.length == 3")
    assert browser.ask("byId('scene').getBoundingClientRect().top < byId('map').getBoundingClientRect().top")
    first = scene(browser)
    filled = changed(first[:1, :1], first)
    assert filled > 0.05 and len(np.unique(first.reshape(-1, 3), axis=0)) > 200
    browser.drag("scene", (300, 200), (420, 240))
    assert changed(first, scene(browser)) > 0.05
    browser.click("reset")
    assert changed(first, scene(browser)) == 0
    browser.mouse("Wheel", "scene", (300, 200), deltaX=0, deltaY=400)
    browser.wait("orbit.distance > 3 * orbit.radius")
    before = scene(browser)
    assert changed(first[:1, :1], before) < filled / 2
    for layer in range(3):
        browser.ask(f"byId('scene-layers').children[{layer}].click()")
        assert changed(before, before := scene(browser)) > 0
    assert changed(before[:1, :1], before) == 0


def test_without_webgl_it_opens_on_the_plan_with_the_grid(browser, mapped):
    refuse = """const get = HTMLCanvasElement.prototype.getContext;
    HTMLCanvasElement.prototype.getContext = function (kind) { return kind == '2d' ? get.call(this, kind) : null }"""
    script = browser.call("Page.addScriptToEvaluateOnNewDocument", source=refuse)
    browser.open(mapped.page)
    browser.call("Page.removeScriptToEvaluateOnNewDocument", **script)
    browser.wait("byId('layers').innerText.includes('grid')")
    assert browser.ask("byId('scene-panel').hidden") and browser.ask(PAINTED.format("map")) > 20


def test_file_topic_and_frame_names_stay_text(browser, mapped):
    browser.open(mapped.page)
    warnings = [line.removeprefix("warning: ") for line in mapped.said.splitlines() if line.startswith("warning: ")]
    assert browser.text("warnings").splitlines() == warnings
    assert browser.text("title").endswith(FILE) and TOPIC in "".join(warnings) and FRAME in "".join(warnings)
    assert browser.ask("[document.scripts.length, document.querySelectorAll('img, b, li > i').length]") == [2, 0]


def test_a_named_place_is_on_the_plan(browser, mapped, tmp_path):
    viewmap("edit", mapped.map, "--out", tmp_path / "map", "--place", "dock", 1, 0.5, 90)
    viewmap("export", tmp_path / "map", "--out", tmp_path)
    browser.open(tmp_path / "report.html")
    ink = "byId('map').getContext('2d').getImageData(viewport.x([1000]), viewport.y([0, 500]) - 11, 1, 1).data"
    assert "places" in browser.text("layers") and browser.ask(f"[...{ink}]") == [0xA3, 0x4A, 0, 255]


def test_export_merge_and_places_show_their_loops(browser, mapped, world, tmp_path):
    viewmap("export", mapped.map, "--out", tmp_path / "export")
    viewmap("merge", mapped.map, "--out", tmp_path / "merged")
    (images := tmp_path / "images").mkdir()
    files = [world.file(index, 0) for index in range(0, 70, 3)] + [mapped.visit.file(index, 0) for index in (0, 4, 8)]
    for number, file in enumerate(files):
        shutil.copy(file, images / f"{number}.png")
    viewmap("places", images, "--out", tmp_path / "places")
    for page, has_map in {"export/report.html": True, "merged.report.html": True, "places/report.html": False}.items():
        browser.open(tmp_path / page)
        assert_shows_a_loop(browser)
        assert browser.ask("[byId('map-panel').hidden, byId('run-panel').hidden]") == [not has_map, True]


def test_a_run_that_located_nothing_still_has_a_page(browser, world, run):
    browser.open(run(stereo(world, image=lambda grey, _: raw(grey * 0))).out / "report.html")
    assert "no frame was located" in browser.text("warnings")
    assert browser.text("loop-text") == "No place was recognised again."


def test_an_earlier_recording_with_the_same_stamps_lends_no_wrong_picture(world, run, mapped, tmp_path):
    run(stereo(world, range(15)), "--map", tmp_path / "map").warns()
    visit = copy.copy(mapped.visit)
    visit.stamps = world.stamps
    data = report_data(run(stereo(visit, range(15)), "--map", tmp_path / "map").out / "report.html")
    earlier = [loop for loop in data["loops"] if data["map"]["sessions"][loop["ends"][0]] == 0]
    assert earlier
    for old, new in ([data["pictures"][str(key)] for key in loop["keys"]] for loop in earlier):
        assert old is None and Image.open(io.BytesIO(base64.b64decode(new["jpeg"]))).size == (480, 360)


def enlarged(page, views, target):
    """The page with laps of a widening circle for its map, a loop at every view, and ten frames a view."""
    data, turns = report_data(page), np.arange(2 * views) / 2000
    circle = (100_000 + 4000 * turns) * np.exp(2j * np.pi * turns)
    cloud = np.stack([circle.real, circle.imag, 1000 * turns], 1).astype(int)
    places, shown = cloud[::2].tolist(), max(data["loops"], key=lambda loop: len(loop["pairs"]))
    data["map"] |= {"views": places, "corrected": [places], "open_loop": [], "truth": []}
    data["map"] |= {"cloud": (cloud + 900).tolist(), "sessions": [view // 5000 for view in range(views)]}
    laps = [[view - 1000, view] for view in range(1000, views)]
    data["map"]["links"] = [[[view - 1, view] for view in range(1, views)], laps, []]
    plain = {"evidence": "40 inliers", "keys": [-1, -1], "pairs": []}
    data["loops"] = [plain | {"ends": ends, "line": [places[end] for end in ends]} for ends in laps]
    data["loops"][7000] |= {"keys": shown["keys"], "pairs": shown["pairs"]}
    data["frames"] = {name: np.resize(values, 10 * views).tolist() for name, values in data["frames"].items()}
    data["similarity"]["count"] = views
    target.write_text(DATA.sub(lambda _: json.dumps(data).replace("<", "\\u003c"), page.read_text()))
    return target


def test_a_map_of_15000_views_can_be_explored(browser, mapped, tmp_path):
    browser.open(enlarged(mapped.page, 15_000, tmp_path / "large.html"))
    browser.click("next")
    assert browser.text("loop-text").startswith("Loop 7002 of 14000") and "no images" in browser.text("no-pictures")

    middle = "data.loops[7000].line[0].map((from, axis) => (from + data.loops[7000].line[1][axis]) / 2)"
    where = f"[viewport.x({middle}), viewport.y({middle})]"
    start, scale = browser.ask(where), browser.ask("viewport.scale[0]")
    browser.mouse("Wheel", "map", start, deltaX=0, deltaY=-1500)
    browser.wait(f"viewport.scale[0] > {15 * scale}")
    zoomed = browser.ask(where)
    assert np.abs(np.subtract(zoomed, start)).max() < 25
    browser.drag("map", (100, 100), (70, 120))
    assert np.subtract(browser.ask(where), zoomed) == pytest.approx([-30, 20], abs=1)

    browser.click("map", browser.ask(where))
    assert browser.text("loop-text") == "Loop 7001 of 14000: view 8000 recognises view 7000; 40 inliers."
    assert_shows_a_loop(browser)
    browser.click("height")
    assert browser.ask("viewport.axes[1]") == 2 and browser.ask(PAINTED.format("map")) > 20
