//! The text that a reader of an HTML mail would see.

use html5gum::{DefaultEmitter, Token, Tokenizer};

pub(super) fn to_text(html: &str) -> String {
    let mut emitter = DefaultEmitter::default();
    emitter.naively_switch_states(true);
    let mut page = Page::default();
    let (mut is_unseen, mut is_preformatted) = (false, false);
    // The target of the open link, and where its text begins.
    let mut link = None;
    for token in Tokenizer::new_with_emitter(html, emitter).flatten() {
        let (name, is_start) = match &token {
            Token::StartTag(tag) => (tag.name.as_slice(), true),
            Token::EndTag(tag) => (tag.name.as_slice(), false),
            Token::String(text) if !is_unseen => {
                page.push(&String::from_utf8_lossy(text), is_preformatted);
                continue;
            }
            _ => continue,
        };
        match name {
            b"script" | b"style" | b"title" | b"template" => is_unseen = is_start,
            b"br" => page.breaks = (page.breaks + 1).min(2),
            b"p" | b"h1" | b"h2" | b"h3" | b"h4" | b"h5" | b"h6" | b"blockquote" | b"hr" => {
                page.breaks = 2
            }
            b"div" | b"tr" | b"table" | b"li" | b"ul" | b"ol" | b"dt" | b"dd" | b"center"
            | b"section" | b"article" | b"header" | b"footer" => page.breaks = page.breaks.max(1),
            b"pre" => (page.breaks, is_preformatted) = (2, is_start),
            b"td" | b"th" => page.has_space = true,
            b"a" => {
                if let Some((target, start)) = link.take() {
                    page.end_link(target, start);
                }
                if let Token::StartTag(tag) = &token {
                    let target = tag.attributes.get(b"href".as_slice());
                    link = target
                        .map(|url| (String::from_utf8_lossy(url).into_owned(), page.text.len()));
                }
            }
            _ => {}
        }
    }
    page.text
}

/// White space is written only once something follows it.
#[derive(Default)]
struct Page {
    text: String,
    breaks: usize,
    has_space: bool,
}

impl Page {
    fn push(&mut self, text: &str, is_preformatted: bool) {
        for letter in text.chars() {
            if is_preformatted && letter == '\n' {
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
            self.push(&format!(" ({target})"), false);
        }
    }
}
