//! The entities that a `<!DOCTYPE>` declares, and references to them.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    rc::Rc,
};

use quick_xml::{escape::resolve_xml_entity, events::BytesRef};

use super::{DEEPEST_REFERENCE, Session, is_space, is_xml_char, local_file, with_line_feeds};

enum Entity {
    Internal(Rc<str>),
    /// The file is an error only once the entity is used.
    External(Result<PathBuf, String>),
}

pub(super) struct Entities<'a> {
    session: &'a Session<'a>,
    declared: HashMap<String, Entity>,
    /// Those being expanded now, outermost first.
    open: Vec<String>,
}

impl<'a> Entities<'a> {
    pub fn new(session: &'a Session<'a>) -> Self {
        Self {
            session,
            declared: HashMap::new(),
            open: Vec::new(),
        }
    }

    /// Takes in what stands between `<!DOCTYPE` and its `>`, in a file in `dir`.
    pub fn declare(&mut self, doctype: &str, dir: &Path) -> Result<(), String> {
        let (head, subset) = split_outside_quotes(doctype, '[').unwrap_or((doctype, "]"));
        let subset = subset
            .trim_end()
            .strip_suffix(']')
            .ok_or("the DOCTYPE lacks its ]")?;
        self.declare_all(&with_line_feeds(subset), dir)?;
        if let Some(reference) = literals(head).last() {
            let path = local_file(dir, reference)?;
            self.declare_all(&self.read(&path)?, path.parent().unwrap_or(dir))?;
        }
        Ok(())
    }

    fn declare_all(&mut self, mut rest: &str, dir: &Path) -> Result<(), String> {
        loop {
            rest = rest.trim_start_matches(is_space);
            let split = match rest {
                "" => return Ok(()),
                _ if rest.starts_with("<!--") => rest.split_once("-->"),
                _ if rest.starts_with("<?") => rest.split_once("?>"),
                _ if rest.starts_with("<!") => split_outside_quotes(rest, '>'),
                _ if rest.starts_with('%') => {
                    return Err("IBIS does not read parameter entities; use xi:include".into());
                }
                _ => None,
            };
            let (markup, after) = split.ok_or("the DOCTYPE is malformed")?;
            if let Some(declaration) = markup.strip_prefix("<!ENTITY") {
                self.declare_one(declaration.trim_start(), dir)?;
            }
            rest = after;
        }
    }

    fn declare_one(&mut self, declaration: &str, dir: &Path) -> Result<(), String> {
        let malformed = "an <!ENTITY> needs a name and a quoted value";
        let (name, definition) = declaration.split_once(is_space).ok_or(malformed)?;
        let literal = literals(definition).last().ok_or(malformed)?;
        let entity = match definition.trim_start().starts_with(['"', '\'']) {
            true => Entity::Internal(with_characters(literal)?.into()),
            false => Entity::External(local_file(dir, literal)),
        };
        // In XML the first declaration of a name holds.
        self.declared.entry(name.into()).or_insert(entity);
        Ok(())
    }

    fn read(&self, path: &Path) -> Result<String, String> {
        let text = self.session.open(path).map_err(|error| error.to_string())?;
        let text = text.ok_or_else(|| format!("{} does not exist", path.display()))?;
        Ok(with_line_feeds(&text.content[text.declaration().end..]))
    }

    /// What `&name;` stands for. The caller reads that, and then calls `leave`.
    pub fn enter(&mut self, name: &str) -> Result<Rc<str>, String> {
        if self.open.iter().any(|open| open == name) {
            return Err(format!("the entity &{name}; refers to itself"));
        }
        if self.open.len() == DEEPEST_REFERENCE {
            return Err(format!(
                "past the limit of {DEEPEST_REFERENCE} nested entities"
            ));
        }
        let text = match self.declared.get(name) {
            Some(Entity::Internal(text)) => text.clone(),
            Some(Entity::External(path)) => self.read(path.as_ref()?)?.into(),
            None => {
                return Err(format!(
                    "unknown entity &{name}; (a plain & is written &amp;)"
                ));
            }
        };
        self.session.count_expansion(text.len())?;
        self.open.push(name.into());
        Ok(text)
    }

    pub fn leave(&mut self) {
        self.open.pop();
    }

    pub fn inside_one(&self) -> bool {
        !self.open.is_empty()
    }

    /// An attribute's value, in which line breaks and tabs read as spaces.
    pub fn attribute_value(&mut self, raw: &str) -> Result<String, String> {
        if raw.contains('<') {
            return Err("an attribute holds a < (it is written &lt;)".into());
        }
        replace_references(&with_line_feeds(raw).replace(is_space, " "), |name| {
            if let Some(text) = built_in(name)? {
                return Ok(text);
            }
            let text = self.enter(name)?;
            let value = self.attribute_value(&text);
            self.leave();
            value
        })
    }
}

/// The text of a character reference, or of one of XML's five own entities.
pub(super) fn built_in(name: &str) -> Result<Option<String>, String> {
    match BytesRef::new(name).resolve_char_ref() {
        Ok(None) => Ok(resolve_xml_entity(name).map(String::from)),
        Ok(Some(c)) if is_xml_char(c) => Ok(Some(c.into())),
        _ => Err(format!("&{name}; is no character that XML allows")),
    }
}

/// In an entity's value, characters are resolved at once and other entities only on use.
fn with_characters(literal: &str) -> Result<String, String> {
    replace_references(literal, |name| match built_in(name)? {
        Some(text) if name.starts_with('#') => Ok(text),
        _ => Ok(format!("&{name};")),
    })
}

fn replace_references(
    text: &str,
    mut replacement: impl FnMut(&str) -> Result<String, String>,
) -> Result<String, String> {
    let mut parts = text.split('&');
    let mut replaced = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (name, rest) = part.split_once(';').ok_or("a plain & is written &amp;")?;
        replaced += &replacement(name)?;
        replaced += rest;
    }
    Ok(replaced)
}

fn split_outside_quotes(text: &str, delimiter: char) -> Option<(&str, &str)> {
    let mut quote = None;
    text.split_once(|c| {
        match quote {
            None if c == '"' || c == '\'' => quote = Some(c),
            Some(open) if c == open => quote = None,
            _ => {}
        }
        quote.is_none() && c == delimiter
    })
}

/// The quoted strings in `text`.
fn literals(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let start = text.find(['"', '\''])?;
        let (literal, rest) = text[start + 1..].split_once(&text[start..=start])?;
        text = rest;
        Some(literal)
    })
}
