//! Edits to one site file that leave every other byte of it alone.

use std::{ops::Range, path::Path};

use super::marker::{self, CREATED, Marker};
use crate::{
    Error,
    files::Files,
    hadoop::properties::Property,
    xml::{self, Item, Session, Text, is_space},
};

const NEW_FILE: &str =
    "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<configuration>\n</configuration>\n";

/// The root element was written `<configuration/>`.
const SELF_CLOSED: &str = "self-closed";

pub(super) struct SiteFile<'a> {
    path: &'a Path,
    text: Text,
    exists: bool,
}

#[derive(Default)]
struct Outline {
    root_start: Range<usize>,
    root_end: Range<usize>,
    markers: Vec<(Marker, Range<usize>)>,
}

impl<'a> SiteFile<'a> {
    pub fn open(files: &Files, path: &'a Path) -> Result<Self, Error> {
        let Some(bytes) = files.read(path)? else {
            return Ok(Self {
                path,
                text: Text::utf8(NEW_FILE),
                exists: false,
            });
        };
        let text = Text::decode(path, &bytes)?;
        if text.encode() != *bytes {
            let problem = "its encoding would not survive an edit; save it as UTF-8";
            return Err(Error::refused(path, problem));
        }
        Ok(Self {
            path,
            text,
            exists: true,
        })
    }

    pub fn save(self, files: &mut Files) -> Result<(), Error> {
        files.set(self.path, self.exists.then(|| self.text.encode()))
    }

    /// Rewrites the text at `span`, as it is written in the file.
    pub fn rewrite(&mut self, span: Range<usize>, change: impl FnOnce(&str) -> String) {
        let new = change(&self.text.content[span.clone()]);
        self.text.content.replace_range(span, &new);
    }

    /// Adds a marked property before the offset `before`, or else as the last one.
    pub fn add_property(
        &mut self,
        files: &Files,
        (key, value): (&str, &str),
        before: Option<usize>,
    ) -> Result<(), Error> {
        let Outline {
            root_start,
            root_end,
            ..
        } = self.outline(files)?;
        let fingerprint = fingerprint(value);
        let mut words = vec![key, &fingerprint];
        words.extend((!self.exists).then_some(CREATED));
        let mut at = before.unwrap_or(root_end.start);
        let (newline, indent) = self.layout();
        let content = &mut self.text.content;
        if root_start == root_end {
            words.push(SELF_CLOSED);
            let name = content[at + 1..].split(|c| is_space(c) || c == '/').next();
            let end_tag = format!(">{newline}</{}>", name.unwrap_or_default());
            content.replace_range(root_end.end - 2..root_end.end, &end_tag);
            at = root_end.end - 1;
        }
        let lines = [
            format!(
                "<!-- {} (`ibis disable` removes this) -->",
                marker::text(&words)
            ),
            "<property>".into(),
            format!("{indent}<name>{key}</name>"),
            format!("{indent}<value>{}</value>", escaped(value)),
            "</property>".into(),
        ];
        // Each line brings the break before it, which is what `cut` takes away again.
        let added = lines
            .map(|line| format!("{newline}{indent}{line}"))
            .concat();
        content.insert_str(content[..at].trim_end_matches(is_space).len(), &added);
        self.exists = true;
        Ok(())
    }

    /// Removes the first marked property for `key` that still has the value we gave it.
    /// With `even_edited`, a marker goes even where its property must stay.
    ///
    /// `properties` are those for `key` in this file. Returns whether anything was removed.
    pub fn remove_marked(
        &mut self,
        files: &Files,
        key: &str,
        properties: &[&Property],
        even_edited: bool,
    ) -> Result<bool, Error> {
        let markers = self.outline(files)?.markers.into_iter();
        for (marker, comment) in markers.filter(|(marker, _)| marker.has(key)) {
            let untouched = properties
                .iter()
                .filter(|found| marker.has(&fingerprint(found.value.as_deref().unwrap_or(""))))
                .find_map(|found| found.span.clone().filter(|span| span.start >= comment.end));
            if untouched.is_none() && !even_edited {
                continue;
            }
            untouched
                .into_iter()
                .chain([comment])
                .for_each(|span| self.cut(span));
            let Outline {
                root_start,
                root_end,
                ..
            } = self.outline(files)?;
            let content = &mut self.text.content;
            if marker.has(SELF_CLOSED) && content[root_start.end..root_end.start].trim().is_empty()
            {
                content.replace_range(root_start.end - 1..root_end.end, "/>");
            }
            let is_bare = content.split_whitespace().eq(NEW_FILE.split_whitespace());
            self.exists = !(marker.has(CREATED) && is_bare);
            return Ok(true);
        }
        Ok(false)
    }

    /// Removes `span`, with the indent and line break before it.
    fn cut(&mut self, span: Range<usize>) {
        let before = self.text.content[..span.start].trim_end_matches([' ', '\t']);
        let before = before.strip_suffix('\n').unwrap_or(before);
        let start = before.strip_suffix('\r').unwrap_or(before).len();
        self.text.content.replace_range(start..span.end, "");
    }

    /// The file's own line ending, and the indent of its properties.
    fn layout(&self) -> (&'static str, String) {
        let content = &self.text.content;
        let count = |ending| content.matches(ending).count();
        let newline = match (count("\r\n"), count("\n")) {
            (crlf, all) if 2 * crlf > all => "\r\n",
            (_, 0) if content.contains('\r') => "\r",
            _ => "\n",
        };
        let indent = content.split(['\r', '\n']).find_map(|line| {
            let (indent, _) = line.split_once("<property")?;
            (!indent.is_empty() && indent.chars().all(is_space)).then_some(indent)
        });
        (newline, indent.unwrap_or("  ").into())
    }

    fn outline(&self, files: &Files) -> Result<Outline, Error> {
        let mut outline = Outline::default();
        xml::scan(
            &Session::new(files),
            self.path,
            &self.text.content,
            &mut |item, place| {
                match (item, place.span.clone()) {
                    (Item::Start(..), Some(span)) if outline.root_start.is_empty() => {
                        outline.root_start = span;
                    }
                    (Item::End(_), Some(span)) => outline.root_end = span,
                    (Item::Comment(text), Some(span)) => {
                        outline
                            .markers
                            .extend(Marker::parse(self.path, text)?.zip(Some(span)));
                    }
                    _ => {}
                }
                Ok(())
            },
        )?;
        Ok(outline)
    }
}

/// Tells a value that we wrote from one edited since. It is 32-bit FNV-1a, and part of the
/// marker's format. Spaces do not count, so a formatter's changes are no edit.
fn fingerprint(value: &str) -> String {
    let bytes = value.bytes().filter(|byte| !byte.is_ascii_whitespace());
    let hash = bytes.fold(0x811c_9dc5_u32, |hash, byte| {
        (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    });
    format!("sum={hash:08x}")
}

/// Plain ASCII, which every encoding can hold.
fn escaped(value: &str) -> String {
    let escape = |c: char| match c {
        ' '..='~' if !"<>&".contains(c) => c.to_string(),
        _ => format!("&#{};", u32::from(c)),
    };
    value.chars().map(escape).collect()
}
