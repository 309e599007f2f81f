//! An XML file's bytes as text, and back again in the same encoding.

use std::{ops::Range, path::Path};

use encoding_rs::{DecoderResult, Encoding};

use super::{count_lines, is_space, is_xml_char};
use crate::Error;

const BOM: char = '\u{feff}';

#[derive(Debug, Clone, Copy, PartialEq)]
enum Charset {
    /// `encoding_rs` would take this name for windows-1252, as browsers do and Java does not.
    Latin1,
    /// UTF-16 or UTF-32, neither of which `encoding_rs` writes.
    Wide {
        unit_bytes: usize,
        big_endian: bool,
    },
    Other(&'static Encoding),
}

const UTF_8: Charset = Charset::Other(encoding_rs::UTF_8);

/// A decoded file. Its line endings are as they were.
#[derive(Debug, Clone)]
pub(crate) struct Text {
    pub content: String,
    charset: Charset,
    has_bom: bool,
}

impl Text {
    pub fn utf8(content: &str) -> Self {
        Self {
            content: content.into(),
            charset: UTF_8,
            has_bom: false,
        }
    }

    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self, Error> {
        let malformed = |before: &str, problem| Error::Malformed {
            path: path.into(),
            line: 1 + count_lines(before),
            problem,
        };
        let charset = detect(bytes).map_err(|problem| malformed("", problem))?;
        let mut content = charset.decode(bytes).map_err(|before| {
            let problem = format!(
                "not valid {}; save the file as UTF-8, or declare its encoding, as in \
                 <?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>",
                charset.name()
            );
            malformed(&before, problem)
        })?;
        if let Some((at, c)) = content.char_indices().find(|(_, c)| !is_xml_char(*c)) {
            let problem = format!("XML does not allow the character U+{:04X}", u32::from(c));
            return Err(malformed(&content[..at], problem));
        }
        let has_bom = content.starts_with(BOM);
        if has_bom {
            content.remove(0);
        }
        Ok(Self {
            content,
            charset,
            has_bom,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let text: String = self
            .has_bom
            .then_some(BOM)
            .into_iter()
            .chain(self.content.chars())
            .collect();
        match self.charset {
            Charset::Latin1 => encoding_rs::mem::encode_latin1_lossy(&text).into_owned(),
            Charset::Other(encoding) => encoding.encode(&text).0.into_owned(),
            Charset::Wide {
                unit_bytes,
                big_endian,
            } => {
                let units: Vec<u32> = match unit_bytes {
                    2 => text.encode_utf16().map(u32::from).collect(),
                    _ => text.chars().map(u32::from).collect(),
                };
                let mut bytes = Vec::new();
                for unit in units {
                    match big_endian {
                        true => bytes.extend(&unit.to_be_bytes()[4 - unit_bytes..]),
                        false => bytes.extend(&unit.to_le_bytes()[..unit_bytes]),
                    }
                }
                bytes
            }
        }
    }

    /// The `<?xml ...?>` at the start, which is empty if there is none.
    pub fn declaration(&self) -> Range<usize> {
        0..declaration(&self.content).len()
    }

    /// Says so if an editor changed the encoding and left the declaration as it was.
    pub fn contradiction(&self) -> Option<String> {
        let declared = declared_encoding(&self.content)?;
        let agrees = match self.charset {
            Charset::Wide { unit_bytes: 2, .. } => {
                declared.contains("16") || declared.contains("-2")
            }
            Charset::Wide { .. } => declared.contains("32") || declared.contains("-4"),
            _ => !is_wide_name(declared),
        };
        let actual = self.charset.name();
        (!agrees).then(|| format!("declares {declared} but is {actual}, which Hadoop refuses"))
    }
}

impl Charset {
    fn name(self) -> &'static str {
        match self {
            Self::Latin1 => "ISO-8859-1",
            Self::Wide { unit_bytes: 2, .. } => "UTF-16",
            Self::Wide { .. } => "UTF-32",
            Self::Other(encoding) => encoding.name(),
        }
    }

    /// The text, or as the error, the text up to the first bad byte.
    fn decode(self, bytes: &[u8]) -> Result<String, String> {
        let encoding = match self {
            Self::Latin1 => return Ok(encoding_rs::mem::decode_latin1(bytes).into_owned()),
            Self::Wide {
                unit_bytes: 2,
                big_endian: true,
            } => encoding_rs::UTF_16BE,
            Self::Wide { unit_bytes: 2, .. } => encoding_rs::UTF_16LE,
            Self::Wide { big_endian, .. } => return decode_utf32(bytes, big_endian),
            Self::Other(encoding) => encoding,
        };
        let mut decoder = encoding.new_decoder_without_bom_handling();
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.unwrap_or(0));
        match decoder
            .decode_to_string_without_replacement(bytes, &mut text, true)
            .0
        {
            DecoderResult::InputEmpty => Ok(text),
            _ => Err(text),
        }
    }
}

fn decode_utf32(bytes: &[u8], big_endian: bool) -> Result<String, String> {
    let number = if big_endian {
        u32::from_be_bytes
    } else {
        u32::from_le_bytes
    };
    let mut text = String::new();
    for unit in bytes.chunks(4) {
        match unit.try_into().ok().map(number).and_then(char::from_u32) {
            Some(c) => text.push(c),
            None => return Err(text),
        }
    }
    Ok(text)
}

/// A document starts with a BOM or with ASCII, so its first bytes show any wide encoding.
fn detect(bytes: &[u8]) -> Result<Charset, String> {
    let wide = |unit_bytes, big_endian| {
        Ok(Charset::Wide {
            unit_bytes,
            big_endian,
        })
    };
    match bytes {
        [0, 0, _, _, ..] => return wide(4, true),
        [_, _, 0, 0, ..] => return wide(4, false),
        [0xfe, 0xff, ..] | [0, _, ..] => return wide(2, true),
        [0xff, 0xfe, ..] | [_, 0, ..] => return wide(2, false),
        _ => {}
    }
    // After a UTF-8 BOM no declaration is found, and so the BOM decides.
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(1024)]);
    let Some(name) = declared_encoding(&head).filter(|name| !is_wide_name(name)) else {
        return Ok(UTF_8);
    };
    let label = name.to_ascii_lowercase().replace("iso8859_", "iso-8859-");
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        Some(found) if found == encoding_rs::WINDOWS_1252 && !label.contains("1252") => {
            Ok(Charset::Latin1)
        }
        Some(found) => Ok(Charset::Other(found)),
        None => Err(format!(
            "unknown encoding \"{name}\"; save the file as UTF-8"
        )),
    }
}

fn is_wide_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["utf-16", "utf-32", "ucs-", "unicode"]
        .iter()
        .any(|wide| name.contains(wide))
}

fn declaration(text: &str) -> &str {
    let starts = text
        .strip_prefix("<?xml")
        .is_some_and(|rest| rest.starts_with(is_space));
    text.find("?>")
        .filter(|_| starts)
        .map_or("", |end| &text[..end + 2])
}

fn declared_encoding(text: &str) -> Option<&str> {
    declaration(text)
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)
}
