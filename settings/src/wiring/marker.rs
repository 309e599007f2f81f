//! The comments that `enable` leaves, which hold all that `disable` needs to know.
//!
//! One reads `ibis:v1 WORD... (a remark for people)`.

use std::path::Path;

use crate::Error;

const PREFIX: &str = "ibis:v";
const VERSION: &str = "1";

/// `enable` made the file, so `disable` removes it if nothing else is left in it.
pub(super) const CREATED: &str = "created";

pub(super) struct Marker(Vec<String>);

impl Marker {
    /// The marker that a comment holds, if it holds one.
    pub fn parse(path: &Path, comment: &str) -> Result<Option<Self>, Error> {
        let mut words = comment
            .split_whitespace()
            .take_while(|word| !word.starts_with('('));
        match words.next().and_then(|word| word.strip_prefix(PREFIX)) {
            Some(VERSION) => Ok(Some(Self(words.map(String::from).collect()))),
            Some(version) if version.parse::<u32>().is_ok() => Err(Error::refused(
                path,
                format!("a newer IBIS wired this file ({PREFIX}{version}); disable with that one"),
            )),
            _ => Ok(None),
        }
    }

    pub fn has(&self, word: &str) -> bool {
        self.0.iter().any(|own| own == word)
    }
}

/// The text of a marker's comment.
pub(super) fn text(words: &[&str]) -> String {
    format!("{PREFIX}{VERSION} {}", words.join(" "))
}
