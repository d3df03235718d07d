//! The page in a real browser.

use std::process::Command;

use super::*;

const HOSTILE: &str = "</script><!--<script><img src=x onerror=document.body.remove()>/*DATA*/ & \"q\"";

/// What `probe`, the body of an async function, returns once the page has loaded. None without Chromium.
fn in_browser(report: Report, probe: &str) -> Option<serde_json::Value> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.html");
    report.write_page(&path, &[HOSTILE.into()]).unwrap();
    let script = format!(
        "<script>(async () => {{ {probe} }})().catch(String).then((result) => \
         document.body.textContent = 'RESULT' + encodeURIComponent(JSON.stringify(result)).replaceAll('%', '~'))</script>"
    );
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap() + &script).unwrap();
    let flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --disable-component-update \
                 --host-resolver-rules=MAP_*_~NOTFOUND --window-size=1400,1000 --virtual-time-budget=20000 --dump-dom";
    let mut browser = Command::new("chromium");
    browser.args(flags.split_whitespace().map(|flag| flag.replace('_', " ")));
    let Ok(output) = browser.arg(format!("--user-data-dir={}", folder.path().display())).arg(&path).output() else {
        writeln!(std::io::stderr(), "NOT TESTED: report.html needs `chromium` on PATH").unwrap();
        return None;
    };
    let page = String::from_utf8_lossy(&output.stdout);
    let text = page.split("<body>RESULT").nth(1).expect("the page's script failed").split('<').next().unwrap();
    let mut pieces = text.split('~');
    let start = pieces.next().unwrap().to_owned();
    let unescape = |piece: &str| format!("{}{}", u8::from_str_radix(&piece[..2], 16).unwrap() as char, &piece[2..]);
    Some(serde_json::from_str(&(start + &pieces.map(unescape).collect::<String>())).unwrap())
}

/// Laps of a circle that widens, with a loop to the lap before at every view.
fn large_report(views: usize) -> Report {
    let place = |view: usize| {
        let (angle, radius) = (view as f64 * std::f64::consts::TAU / 1000.0, 100_000.0 + 4.0 * view as f64);
        [(radius * angle.cos()) as i64, (radius * angle.sin()) as i64, view as i64]
    };
    let mut map = Layers::default();
    (map.views, map.sessions) = (0..views).map(|view| (place(view), view / 5000)).unzip();
    map.links[0] = (1..views).map(|view| [view - 1, view]).collect();
    (map.corrected, map.cloud) = (vec![map.views.clone()], (0..2 * views).map(place).collect());
    let closure = |view: usize| Closure {
        ends: [Some(view - 1000), Some(view)],
        evidence: "40 inliers".into(),
        line: Some([place(view - 1000), place(view)]),
        keys: [view as Stamp - 1000, view as Stamp],
        pairs: vec![[10, 10, 20, 20]],
    };
    let loops = (1000..views).map(closure).collect();
    let mut report = Report { title: HOSTILE.into(), unit: "view", map: Some(map), loops, ..Report::default() };
    let frame = |index: usize| FrameRecord {
        stamp: index as Stamp * 50_000_000,
        pose: None,
        is_lost: (200..240).contains(&index),
        inliers: 100 + index % 50,
        milliseconds: 5.0,
    };
    report.set_frames(&(0..10 * views).map(frame).collect::<Vec<_>>());
    let white = crate::camera::GrayImage::new(40, 30, vec![255; 1200]).unwrap();
    [7000, 8000].into_iter().for_each(|key| report.pictures.add(key, &white));
    report
}

#[test]
fn a_large_map_can_be_explored_and_names_stay_text() {
    let probe = r#"
        const [canvas, box] = [byId("map"), byId("map").getBoundingClientRect()];
        const at = (x, y) => ({ clientX: box.left + x, clientY: box.top + y });
        const pointer = (type, x, y) => canvas.dispatchEvent(new PointerEvent("pointer" + type, at(x, y)));
        const middle = [0, 1, 2].map((axis) => (data.loops[7000].line[0][axis] + data.loops[7000].line[1][axis]) / 2);
        const where = () => [viewport.x(middle), viewport.y(middle)];
        byId("next").click();
        const without = byId("pair").hidden && !byId("no-pictures").hidden;
        const [start, scale] = [where(), viewport.scale[0]];
        canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: -1500, ...at(...start) }));
        const [zoom, zoomed] = [viewport.scale[0] / scale, where()];
        pointer("down", 100, 100), pointer("move", 70, 120), pointer("up", 70, 120);
        const moved = where().map((value, axis) => Math.round(value - zoomed[axis]));
        pointer("down", ...where()), pointer("up", ...where());
        const white = () => byId("pair").getContext("2d").getImageData(5, 5, 1, 1).data[0];
        for (let tries = 0; tries < 500 && !white(); tries++) await new Promise((done) => setTimeout(done, 20));
        const top = canvas.toDataURL();
        byId("height").click();
        const texts = ["title", "warnings", "loop-text", "lost"].map((id) => byId(id).textContent);
        return [texts, document.images.length, without, Math.round(zoom), moved, white(), top !== canvas.toDataURL()];
    "#;
    let Some(seen) = in_browser(large_report(15_000), probe) else { return };
    let texts = [
        HOSTILE,
        HOSTILE,
        "Loop 7001 of 14000: view 8000 recognises view 7000; 40 inliers.",
        "Tracking was lost, shaded red, in frames 200 to 239 (from 10.0 s).",
    ];
    assert_eq!(seen, serde_json::json!([texts, 0, true, 20, [-30, 20], 255, true]));
}

#[test]
fn a_report_of_nothing_still_opens() {
    let report = Report::of_places("empty", &[], &[], |_| None);
    let Some(seen) = in_browser(report, r#"return [byId("loop-text").textContent, byId("map-panel").hidden]"#) else {
        return;
    };
    assert_eq!(seen, serde_json::json!(["No place was recognised again.", true]));
}
