//! What can go wrong, each as one line that is safe to print.

use std::{
    io,
    path::{Path, PathBuf},
};

/// Settings that cannot be read, or an edit that was not made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("{}: cannot {action}: {cause}", shown(.path))]
    #[non_exhaustive]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// What was tried.
        action: &'static str,
        /// The system's answer.
        cause: io::Error,
    },
    /// A file is malformed, or past a limit.
    #[error("{}:{line}: {}", shown(.path), printable(.problem))]
    #[non_exhaustive]
    Malformed {
        /// The file.
        path: PathBuf,
        /// Where in it, from 1.
        line: usize,
        /// What is wrong.
        problem: String,
    },
    /// A key has a value that it cannot take.
    #[error("{}: {} is \"{}\": {}", printable(.origin), excerpt(.key), excerpt(.value), printable(.problem))]
    #[non_exhaustive]
    BadValue {
        /// The file and line, or whatever else set the key.
        origin: String,
        /// The key.
        key: String,
        /// Its value.
        value: String,
        /// What was expected.
        problem: String,
        /// See [`Error::warnings`].
        warnings: Box<[String]>,
    },
    /// Going on would be unsafe.
    #[error("{}: {}", shown(.path), printable(.problem))]
    #[non_exhaustive]
    Refused {
        /// The file or directory.
        path: PathBuf,
        /// Why, and what to do.
        problem: String,
    },
}

impl Error {
    /// What else is doubtful in the files, one printable line each. A misspelt key may be the cause.
    pub fn warnings(&self) -> &[String] {
        match self {
            Self::BadValue { warnings, .. } => warnings,
            _ => &[],
        }
    }

    pub(crate) fn with_warnings(mut self, found: Vec<String>) -> Self {
        if let Self::BadValue { warnings, .. } = &mut self {
            *warnings = found.into();
        }
        self
    }

    pub(crate) fn io(path: &Path, action: &'static str, cause: impl Into<io::Error>) -> Self {
        Self::Io {
            path: path.into(),
            action,
            cause: cause.into(),
        }
    }

    pub(crate) fn refused(path: &Path, problem: impl Into<String>) -> Self {
        Self::Refused {
            path: path.into(),
            problem: problem.into(),
        }
    }
}

/// Spells out the characters that would break a line, drive a terminal or hide in it.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '"' | '\'' | '\\' => safe.push(c),
            _ => safe.extend(c.escape_debug()),
        }
    }
    safe
}

/// As much of a key or value as fits in a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(200) {
        Some((cut, _)) => printable(&text[..cut]) + "...",
        None => printable(text),
    }
}

pub(crate) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}
