//! Walks a document with its entities expanded, refusing what is not well-formed.

use std::{collections::HashSet, ops::Range, path::Path};

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
    name::PrefixDeclaration,
};

use super::{
    Session, count_lines,
    entities::{Entities, built_in},
    is_space, with_line_feeds,
};
use crate::Error;

const DEEPEST_ELEMENT: usize = 100;
const MOST_ATTRIBUTES: usize = 100;

/// One step through a document. Names are without their namespace prefix.
pub(crate) enum Item<'a> {
    Start(&'a str, &'a [Attribute]),
    /// For `<a/>` this follows the start, at the same place.
    End(&'a str),
    Text(&'a str),
    Comment(&'a str),
}

pub(crate) struct Attribute {
    pub name: String,
    pub value: String,
    /// What is between the quotes.
    pub span: Option<Range<usize>>,
}

/// Where an item is. One that comes out of an entity has the reference's line, and no span.
#[derive(Clone)]
pub(crate) struct Place {
    pub line: usize,
    pub span: Option<Range<usize>>,
}

type Visitor<'a> = dyn FnMut(Item<'_>, &Place) -> Result<(), Error> + 'a;

/// Calls `visit` for each item of `document`, the content of the file at `path`.
pub(crate) fn scan<'a>(
    session: &'a Session<'a>,
    path: &'a Path,
    document: &str,
    visit: &'a mut Visitor<'a>,
) -> Result<(), Error> {
    let mut scanner = Scanner {
        path,
        visit,
        entities: Entities::new(session),
        place: Place {
            line: 1,
            span: None,
        },
        open: Vec::new(),
        seen_root: false,
    };
    scanner.walk(document)?;
    if !scanner.seen_root {
        return Err(scanner.malformed("no <configuration> element; add one, or remove the file"));
    }
    Ok(())
}

struct OpenElement {
    name: String,
    line: usize,
    prefixes: HashSet<String>,
}

struct Scanner<'a> {
    path: &'a Path,
    visit: &'a mut Visitor<'a>,
    entities: Entities<'a>,
    place: Place,
    open: Vec<OpenElement>,
    seen_root: bool,
}

impl Scanner<'_> {
    fn malformed(&self, problem: impl ToString) -> Error {
        let mut problem = problem.to_string();
        // The parser's messages quote names, however long.
        if let Some((cut, _)) = problem.char_indices().nth(500) {
            problem.replace_range(cut.., "...");
        }
        Error::Malformed {
            path: self.path.into(),
            line: self.place.line,
            problem,
        }
    }

    fn emit(&mut self, item: Item<'_>) -> Result<(), Error> {
        (self.visit)(item, &self.place)
    }

    /// Walks the document itself, or the text of an entity in it.
    fn walk(&mut self, text: &str) -> Result<(), Error> {
        // The reader would skip this unseen, and so shift every offset.
        if text.starts_with('\u{feff}') {
            return Err(self.malformed("a second byte order mark; remove it"));
        }
        let mut reader = Reader::from_str(text);
        reader.config_mut().check_comments = true;
        let (depth, in_file) = (self.open.len(), !self.entities.inside_one());
        loop {
            let start = reader.buffer_position() as usize;
            let event = reader.read_event().map_err(|error| self.malformed(error))?;
            let span = start..reader.buffer_position() as usize;
            self.place.span = in_file.then(|| span.clone());
            match event {
                Event::Eof => break,
                Event::Decl(_) if self.place.span.as_ref().is_some_and(|at| at.start == 0) => {}
                event => self.handle(event)?,
            }
            if in_file {
                self.place.line += count_lines(&text[span]);
            }
        }
        match self.open.get(depth..).and_then(<[_]>::last) {
            Some(OpenElement { name, line, .. }) => {
                Err(self.malformed(format!("the <{name}> on line {line} is never closed")))
            }
            None => Ok(()),
        }
    }

    fn handle(&mut self, event: Event<'_>) -> Result<(), Error> {
        match event {
            Event::Start(tag) => self.start(&tag),
            Event::Empty(tag) => self.start(&tag).and_then(|()| self.end()),
            Event::End(_) => self.end(),
            Event::Comment(text) => self.emit(Item::Comment(&text)),
            Event::Text(text) if self.open.is_empty() && text.chars().all(is_space) => Ok(()),
            Event::Text(_) | Event::CData(_) | Event::GeneralRef(_) if self.open.is_empty() => {
                Err(self.malformed("text outside the <configuration> element"))
            }
            Event::Text(text) if text.contains("]]>") => {
                Err(self.malformed("]]> in text is written ]]&gt;"))
            }
            Event::Text(text) => self.emit(Item::Text(&with_line_feeds(&text))),
            Event::CData(text) => self.emit(Item::Text(&with_line_feeds(&text))),
            Event::GeneralRef(name) => self.reference(&name),
            Event::DocType(_) if self.seen_root => {
                Err(self.malformed("a DOCTYPE must come before the <configuration> element"))
            }
            Event::DocType(text) => {
                let dir = self.path.parent().unwrap_or(Path::new(""));
                self.entities
                    .declare(&text, dir)
                    .map_err(|problem| self.malformed(problem))
            }
            Event::Decl(_) => Err(self.malformed(
                "nothing may come before <?xml ...?>, not even a comment or a blank line",
            )),
            Event::PI(_) | Event::Eof => Ok(()),
        }
    }

    fn reference(&mut self, name: &str) -> Result<(), Error> {
        if let Some(text) = built_in(name).map_err(|problem| self.malformed(problem))? {
            return self.emit(Item::Text(&text));
        }
        let text = self
            .entities
            .enter(name)
            .map_err(|problem| self.malformed(problem))?;
        self.walk(&text)?;
        self.entities.leave();
        Ok(())
    }

    fn start(&mut self, tag: &BytesStart<'_>) -> Result<(), Error> {
        let attributes = self.enter(tag).map_err(|problem| self.malformed(problem))?;
        self.emit(Item::Start(tag.local_name().into_inner(), &attributes))
    }

    /// Checks a start tag, notes that its element is open, and returns its attributes.
    fn enter(&mut self, tag: &BytesStart<'_>) -> Result<Vec<Attribute>, String> {
        let name = tag.name().into_inner();
        if self.open.is_empty() && std::mem::replace(&mut self.seen_root, true) {
            return Err(format!("<{name}> is outside the <configuration> element"));
        }
        if self.open.len() == DEEPEST_ELEMENT {
            return Err(format!(
                "past the limit of {DEEPEST_ELEMENT} nested elements"
            ));
        }
        let (mut attributes, mut prefixes, mut names) = (Vec::new(), HashSet::new(), vec![name]);
        for (index, attribute) in tag.attributes().enumerate() {
            if index == MOST_ATTRIBUTES {
                return Err(format!("past the limit of {MOST_ATTRIBUTES} attributes"));
            }
            let attribute = attribute.map_err(|error| format!("in <{name}>: {error}"))?;
            if let Some(binding) = attribute.key.as_namespace_binding() {
                if let PrefixDeclaration::Named(prefix) = binding {
                    prefixes.insert(prefix.to_owned());
                }
                continue;
            }
            names.push(attribute.key.into_inner());
            // The value is a slice of the tag's text, which starts after the `<`.
            let offset = 1 + attribute.value.as_ptr().addr() - tag.as_ptr().addr();
            let start = self.place.span.as_ref().map(|tag| tag.start + offset);
            attributes.push(Attribute {
                name: attribute.key.local_name().into_inner().into(),
                value: self.entities.attribute_value(&attribute.value)?,
                span: start.map(|start| start..start + attribute.value.len()),
            });
        }
        self.open.push(OpenElement {
            name: name.into(),
            line: self.place.line,
            prefixes,
        });
        names
            .into_iter()
            .try_for_each(|name| self.check_name(name))?;
        Ok(attributes)
    }

    fn check_name(&self, name: &str) -> Result<(), String> {
        let starts_well = name.starts_with(|c: char| c.is_alphabetic() || c == '_');
        if !starts_well
            || !name
                .chars()
                .all(|c| c.is_alphanumeric() || "_-.:".contains(c))
        {
            return Err(format!(
                "\"{name}\" is no XML name (a plain < is written &lt;)"
            ));
        }
        let declared = |prefix| self.open.iter().any(|open| open.prefixes.contains(prefix));
        match name.split_once(':') {
            Some((prefix, _)) if prefix != "xml" && !declared(prefix) => Err(format!(
                "{name} needs an xmlns:{prefix} attribute on <configuration>"
            )),
            _ => Ok(()),
        }
    }

    fn end(&mut self) -> Result<(), Error> {
        let name = self.open.pop().map(|open| open.name).unwrap_or_default();
        self.emit(Item::End(
            name.split_once(':').map_or(&name, |(_, local)| local),
        ))
    }
}
