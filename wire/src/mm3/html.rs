//! The text that a reader of an HTML mail would see.

use std::convert::Infallible;

use html5gum::{
    Span, Tokenizer,
    emitters::callback::{CallbackEmitter, CallbackEvent},
};

/// The tokenizer's default emitter would keep every error and attribute, at 80 bytes for one.
pub(super) fn to_text(html: &str) -> String {
    let (mut page, mut tag) = (Page::default(), Tag::default());
    let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| {
        match event {
            CallbackEvent::OpenStartTag { name } => {
                name.clone_into(&mut tag.name);
                tag.target = None;
            }
            CallbackEvent::AttributeName { name } => {
                tag.is_at_target = name == b"href" && tag.target.is_none();
            }
            CallbackEvent::AttributeValue { value } if tag.is_at_target => {
                tag.target = Some(String::from_utf8_lossy(value).into_owned());
            }
            CallbackEvent::CloseStartTag { .. } => page.pass(&tag.name, true, tag.target.take()),
            CallbackEvent::EndTag { name } => page.pass(name, false, None),
            CallbackEvent::String { value } if !page.is_unseen => {
                page.push(&String::from_utf8_lossy(value));
            }
            _ => {}
        }
        None::<Infallible>
    });
    emitter.naively_switch_states(true);
    let Ok(()) = Tokenizer::new_with_emitter(html, emitter).finish();
    page.text
}

/// The start tag that is being read.
#[derive(Default)]
struct Tag {
    name: Vec<u8>,
    /// Its first `href`.
    target: Option<String>,
    is_at_target: bool,
}

/// White space is written only once something follows it.
#[derive(Default)]
struct Page {
    text: String,
    breaks: usize,
    has_space: bool,
    is_unseen: bool,
    is_preformatted: bool,
    /// The target of the open link, and where its text begins.
    link: Option<(String, usize)>,
}

impl Page {
    fn pass(&mut self, tag: &[u8], is_start: bool, target: Option<String>) {
        match tag {
            b"script" | b"style" | b"title" | b"template" => self.is_unseen = is_start,
            b"br" => self.breaks = (self.breaks + 1).min(2),
            b"p" | b"h1" | b"h2" | b"h3" | b"h4" | b"h5" | b"h6" | b"blockquote" | b"hr" => {
                self.breaks = 2
            }
            b"div" | b"tr" | b"table" | b"li" | b"ul" | b"ol" | b"dt" | b"dd" | b"center"
            | b"section" | b"article" | b"header" | b"footer" => self.breaks = self.breaks.max(1),
            b"pre" => (self.breaks, self.is_preformatted) = (2, is_start),
            b"td" | b"th" => self.has_space = true,
            b"a" => {
                if let Some((target, start)) = self.link.take() {
                    self.end_link(target, start);
                }
                self.link = target.map(|target| (target, self.text.len()));
            }
            _ => {}
        }
    }

    fn push(&mut self, text: &str) {
        for letter in text.chars() {
            if self.is_preformatted && letter == '\n' {
                self.breaks = (self.breaks + 1).min(2);
            } else if letter.is_whitespace() || letter.is_control() {
                self.has_space = true;
            } else {
                let gap = match self.breaks {
                    _ if self.text.is_empty() => "",
                    0 if self.has_space => " ",
                    0 => "",
                    1 => "\n",
                    _ => "\n\n",
                };
                self.text.push_str(gap);
                self.text.push(letter);
                (self.breaks, self.has_space) = (0, false);
            }
        }
    }

    /// Plain text has no other way to keep a link.
    fn end_link(&mut self, target: String, start: usize) {
        let label = self.text[start..].trim();
        if target.starts_with("http") && !label.is_empty() && !target.contains(label) {
            self.push(&format!(" ({target})"));
        }
    }
}
