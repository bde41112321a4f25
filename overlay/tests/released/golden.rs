//! Reads `golden.txt`. The unit tests that pin private encoders include this file too.

/// The lines whose names start with `section/`, in order, without that prefix.
pub fn section(section: &str) -> Vec<(&'static str, Vec<u8>)> {
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    let entry = |line: &'static str| {
        let (name, hex) = line.strip_prefix(section)?.strip_prefix('/')?.split_once(' ')?;
        Some((name, hex.as_bytes().chunks(2).map(byte).collect()))
    };
    include_str!("golden.txt").lines().filter_map(entry).collect()
}

/// Asserts that `written` is exactly the lines of a section, and shows those that differ.
#[track_caller]
pub fn assert_written(name: &str, written: &[(&str, Vec<u8>)]) {
    let golden = section(name);
    let mut report = String::new();
    for (sign, these, those) in [('-', &golden[..], written), ('+', written, &golden[..])] {
        for (sample, bytes) in these.iter().filter(|it| !those.contains(it)) {
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            report += &format!("{sign} {name}/{sample} {hex}\n");
        }
    }
    assert!(report.is_empty(), "golden.txt (-) is not what the code writes (+):\n{report}");
    assert!(golden == written, "the samples of {name} are not in the order of golden.txt");
}
