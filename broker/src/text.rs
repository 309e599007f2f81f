//! Bounds on text that users wrote.

/// Of a name, user, queue, tag, key or value.
const MAX_CHARS: usize = 256;

/// The start of `text`, with "..." after it if there was more.
pub(crate) fn clip(text: &str) -> String {
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// Clipped, with nothing that a terminal or a log reader would act on.
pub(crate) fn printable(text: &str) -> String {
    ibis_settings::printable(&clip(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clips_between_characters() {
        assert_eq!(clip(&"é".repeat(256)), "é".repeat(256));
        assert_eq!(clip(&"é".repeat(257)), "é".repeat(256) + "...");
    }

    #[test]
    fn control_characters_are_spelt_out() {
        assert_eq!(printable("é\"\n\u{1b}[2J"), "é\"\\n\\u{1b}[2J");
    }
}
