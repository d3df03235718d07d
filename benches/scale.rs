//! The cost of a large map: `cargo bench --features internals --bench scale [-- VIEWS...]`.
//!
//! The Mapper grows a map with the matches of an oracle. The map is then closed and opened, and the last views are
//! added as the product adds them. Times are CPU time of all threads. 100,000 views need 4 GB of memory and of disk.

use anyhow::Result;
use viewmap::internals::map::{Server, Tour, palette};

const SIZES: [usize; 3] = [1_500, 15_000, 100_000];
const TIMED_VIEWS: usize = 400;

fn main() -> Result<()> {
    let asked: Vec<usize> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    let palette = palette()?;
    println!("  views  links/view  add ms  worst ms  links/add  mapper ms  kB/view  file kB/view  load s  refill s");
    for &views in if asked.is_empty() { &SIZES[..] } else { &asked } {
        measure(views.max(TIMED_VIEWS + 1), Tour::new(views, palette.clone()))?;
    }
    Ok(())
}

fn measure(views: usize, mut tour: Tour) -> Result<()> {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let (path, known) = (folder.path().join("map"), views - TIMED_VIEWS);
    let (mut server, mut growing) = (Server::open(&path)?, 0.0);
    for _ in 0..known {
        let sight = tour.advance();
        growing += timed(|| server.add_known(&mut tour, &sight))?.1;
    }
    drop(server);

    let heap_before = heap();
    let (mut server, loading) = timed(|| Server::open(&path))?;
    let refilling = timed(|| server.refill())?.1;
    let (sights, links_before): (Vec<_>, _) = ((0..TIMED_VIEWS).map(|_| tour.advance()).collect(), server.commit()?);
    let mut worst = 0.0f64;
    let (links, adding) = timed(|| {
        sights.iter().try_for_each(|sight| timed(|| server.add(sight)).map(|((), took)| worst = worst.max(took)))?;
        server.commit()
    })?;

    let each = |total: f64, count: usize| total / count as f64;
    println!(
        "{views:7} {:11.1} {:7.2} {:9.0} {:10.1} {:10.2} {:8.1} {:13.1} {loading:7.2} {refilling:9.2}",
        each(links as f64, views),
        each(1e3 * adding, TIMED_VIEWS),
        1e3 * worst,
        each(links as f64 - links_before as f64, TIMED_VIEWS),
        each(1e3 * growing, known),
        each((heap() - heap_before) / 1e3, views),
        each(path.metadata()?.len() as f64 / 1e3, views),
    );
    Ok(())
}

/// What `work` gives, and the seconds of CPU time that the process used meanwhile.
fn timed<T>(work: impl FnOnce() -> viewmap::Result<T>) -> viewmap::Result<(T, f64)> {
    let now = || {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `time` is a valid place for the result.
        unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
        time.tv_sec as f64 + time.tv_nsec as f64 * 1e-9
    };
    let start = now();
    work().map(|result| (result, now() - start))
}

/// Bytes that are allocated, by Rust and by SQLite.
fn heap() -> f64 {
    // SAFETY: it only reads the allocator's counters.
    let counters = unsafe { libc::mallinfo2() };
    (counters.uordblks + counters.hblkhd) as f64
}
