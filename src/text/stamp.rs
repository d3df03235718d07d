//! Stamps as decimal text. A double cannot hold today's date to the nanosecond, so the digits are shifted instead.

/// Stamps stay within this, so that the difference of two never overflows. It is the year 2116.
const MAX_NANOSECONDS: i64 = i64::MAX / 2;
/// The units of stamps, and the decimal places from each to nanoseconds.
const UNITS: [(&str, i64); 4] = [("seconds", 9), ("milliseconds", 6), ("microseconds", 3), ("nanoseconds", 0)];
/// No camera that can be tracked has its frames this many nanoseconds apart. One at 200 Hz has, if its milliseconds are
/// read as seconds.
const IMPLAUSIBLE_PERIOD: i64 = 5_000_000_000;
/// A later stamp is a date, from 1973 on.
pub const FIRST_DATE: i64 = 10i64.pow(17);
/// A recording that is dated takes less than this many nanoseconds from one frame to the next: a day.
const MAX_DATED_PERIOD: i64 = 86_400_000_000_000;

/// Nanoseconds from seconds such as `1403715273.262142976` or `1.0e-01`.
pub fn parse_stamp(seconds: &str) -> Option<i64> {
    shifted(seconds, 9)
}

/// Like [`parse_stamp`], but a date too late for seconds is read as milli-, micro- or nanoseconds, whichever fits.
pub fn parse_any_stamp(text: &str) -> Option<i64> {
    UNITS.into_iter().find_map(|(_, places)| shifted(text, places))
}

/// The stamps of a camera's frames, all in the largest unit that makes dates of them or gives a camera's frame rate.
/// Also names that unit, if it is not seconds and only the rate tells it.
pub fn parse_frame_stamps(texts: &[&str]) -> Option<(Vec<i64>, Option<&'static str>)> {
    UNITS.into_iter().find_map(|(unit, places)| {
        let stamps: Vec<_> = texts.iter().map(|text| shifted(text, places)).collect::<Option<_>>()?;
        let mut steps: Vec<_> = stamps.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
        steps.sort_unstable();
        let period = steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or(0);
        let is_dated = stamps.first().is_some_and(|&first| first > FIRST_DATE) && period < MAX_DATED_PERIOD;
        let guessed = (!is_dated && unit != UNITS[0].0).then_some(unit);
        (is_dated || period < IMPLAUSIBLE_PERIOD).then_some((stamps, guessed))
    })
}

/// EuRoC's stamps: a whole number is nanoseconds, however small. Any other is read by [`parse_any_stamp`].
pub fn parse_nanoseconds(text: &str) -> Option<i64> {
    if text.contains(['.', ',']) { parse_any_stamp(text) } else { shifted(text, 0) }
}

/// Seconds with nine decimals.
pub fn format_stamp(nanoseconds: i64) -> String {
    let (sign, size) = (if nanoseconds < 0 { "-" } else { "" }, nanoseconds.unsigned_abs());
    format!("{sign}{}.{:09}", size / 1_000_000_000, size % 1_000_000_000)
}

/// The number times ten to the power of `places`, rounded.
fn shifted(text: &str, places: i64) -> Option<i64> {
    let text = text.trim();
    let (sign, text) = text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest));
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = whole.bytes().chain(fraction.bytes());
    if whole.len() + fraction.len() == 0 || !digits.clone().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let Ok(kept) = usize::try_from(whole.len() as i64 + i64::from(exponent.parse::<i8>().ok()?) + places) else {
        return Some(0);
    };
    let mut digits = digits.map(|digit| i64::from(digit - b'0')).chain(std::iter::repeat(0));
    let value = digits.by_ref().take(kept).try_fold(0i64, |value, digit| value.checked_mul(10)?.checked_add(digit))?;
    (value < MAX_NANOSECONDS).then(|| sign * (value + i64::from(digits.next() >= Some(5))))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_notation_is_exact() {
        assert_eq!(parse_stamp("1.403715273262142976e+09"), Some(1_403_715_273_262_142_976));
        assert_eq!(parse_stamp("1.000000e-01"), Some(100_000_000));
        assert_eq!(parse_stamp("0.29999999999999999"), Some(300_000_000));
        assert_eq!(parse_any_stamp("1403715273262142976"), Some(1_403_715_273_262_142_976));
        assert_eq!(parse_any_stamp("1403715273262"), Some(1_403_715_273_262_000_000));
        assert_eq!(
            ["5", "1.403715273262142976E+18"].map(parse_nanoseconds),
            [Some(5), Some(1_403_715_273_262_142_976)]
        );
        assert_eq!(["", ".", "nan", "1e99", "1.2.3"].map(parse_any_stamp), [None; 5]);
    }

    #[test]
    fn the_unit_of_frames_stamps_is_told_by_their_date_or_their_rate() {
        for (text, period, unit) in [
            ("0 0.1 0.2 60", 100_000_000, None),
            ("0 100 200", 100_000_000, Some("milliseconds")),
            ("7 33340 66673", 33_333_000, Some("microseconds")),
            ("4500000000 4600000000 4700000000", 100_000_000, Some("nanoseconds")),
            ("1403715273262 1403715273312", 50_000_000, None),
            ("1403715273 1403715333", 60_000_000_000, None),
        ] {
            let (stamps, guessed) = parse_frame_stamps(&text.split(' ').collect::<Vec<_>>()).unwrap();
            assert_eq!((stamps[1] - stamps[0], guessed), (period, unit), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn parsing_undoes_formatting(stamp in 1 - MAX_NANOSECONDS..MAX_NANOSECONDS) {
            prop_assert_eq!(parse_stamp(&format_stamp(stamp)), Some(stamp));
        }

        #[test]
        fn parsing_agrees_with_floats(text in "-?[0-9]{1,5}\\.[0-9]{0,14}(e-?[0-3])?") {
            let difference = parse_stamp(&text).unwrap() as f64 / 1e9 - text.parse::<f64>().unwrap();
            prop_assert!(difference.abs() < 1e-7);
        }
    }
}
