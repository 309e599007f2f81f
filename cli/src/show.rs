//! Figures and users' text, for a terminal.

use ibis_protocol::broker::Policy;

pub fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    table_of(&header, rows.map(Vec::from))
}

pub fn table_of(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut lines = vec![Vec::from_iter(header.iter().map(|it| it.to_string()))];
    lines.extend((rows.into_iter()).map(|row| row.iter().map(|cell| printable(cell)).collect()));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
    let widths = Vec::from_iter((0..header.len()).map(|column| width(column).unwrap_or(0)));
    let render = |line: &Vec<String>| {
        let cells = line
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("  {cell:width$}"));
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    lines.iter().map(render).collect()
}

/// Names come from users, and must not drive the terminal.
pub fn printable(text: &str) -> String {
    // These would reverse the rest of the line.
    let redirects = |it| matches!(it, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(|it: char| it.is_control() || redirects(it), "\u{fffd}")
}

pub fn count(many: usize, noun: &str) -> String {
    format!("{many} {noun}{}", if many == 1 { "" } else { "s" })
}

/// A part of nothing is 0%.
pub fn percent(part: f64) -> String {
    format!("{:.0}%", if part.is_finite() { part * 100.0 } else { 0.0 })
}

pub fn time(seconds: f64) -> String {
    match seconds {
        ..100.0 => format!("{seconds:.1} s"),
        100.0..6000.0 => format!("{:.1} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

pub fn size(bytes: u64) -> String {
    let units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    match bytes.max(1).ilog(1024) {
        0 => format!("{bytes} B"),
        power => format!(
            "{:.1} {}",
            bytes as f64 / 1024_f64.powi(power as i32),
            units[power as usize]
        ),
    }
}

pub fn rate(bytes_per_second: u64) -> String {
    size(bytes_per_second) + "/s"
}

/// The terms that a policy has, in words.
pub fn terms(policy: &Policy) -> String {
    let named = |name, value: Option<u64>| match value? {
        0 => Some(format!("no {name}")),
        value => Some(format!("{name} {}", rate(value))),
    };
    let terms = [
        policy.weight.map(|weight| format!("weight {weight}")),
        named("bandwidth", policy.bandwidth_bytes_per_second),
        named("limit", policy.limit_bytes_per_second),
        (policy.latency_seconds).map(|seconds| format!("latency {:.1} ms", seconds * 1e3)),
    ];
    Vec::from_iter(terms.into_iter().flatten()).join(", ")
}
