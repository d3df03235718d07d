//! Stamps as dates.

/// The date in UTC, to the second, such as `2026-03-01T09:30:00Z`.
pub fn format_date(nanoseconds: i64) -> String {
    let seconds = nanoseconds.div_euclid(1_000_000_000) as libc::time_t;
    // SAFETY: the struct holds only integers and a pointer, for which zero is valid.
    let mut date: libc::tm = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live values, and the call keeps neither.
    unsafe { libc::gmtime_r(&raw const seconds, &raw mut date) };
    let (year, month) = (date.tm_year + 1900, date.tm_mon + 1);
    format!("{year}-{month:02}-{:02}T{:02}:{:02}:{:02}Z", date.tm_mday, date.tm_hour, date.tm_min, date.tm_sec)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_stamp_gives_its_date() {
        assert_eq!(super::format_date(1_403_715_273_262_142_976), "2014-06-25T16:54:33Z");
    }
}
