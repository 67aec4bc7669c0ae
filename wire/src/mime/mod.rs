//! A streaming reader of MIME bodies, and a writer of multiparts.
//!
//! The result does not depend on how the input was split, and the work is linear in
//! its length. A part with no transfer encoding stays slices of the pushed buffers.

mod boundary;
mod charset;
mod collector;
mod error;
mod head;
mod parameters;
mod parser;
#[cfg(test)]
mod tests;
pub(crate) mod transfer;
pub(crate) mod writer;

use std::ops::Range;

use mmsc_proto::Part;

pub use charset::part_text;
pub(crate) use charset::{check_labels, decode_text};
pub use error::{MimeError, MimeErrorKind};
pub(crate) use head::bare_id;
pub use parser::Parser;
pub use writer::Entity;

use crate::Chunks;

/// What a block of headers says of its body. The media type is empty when it names none.
pub(crate) fn part_of(headers: &[u8]) -> Part {
    head::Head::parse(headers).part
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Leaves in the whole body, a SOAP envelope included. Nested multiparts have the same limit.
    pub max_parts: usize,
    /// Multiparts inside one another, the outermost included.
    pub max_depth: usize,
    /// The headers of one part.
    pub max_header_bytes: usize,
}

/// A part that is not itself a multipart, with its transfer encoding undone.
#[derive(Clone, Debug)]
pub struct Leaf {
    /// The hash is left empty.
    pub part: Part,
    pub body: Chunks,
}

/// A whole body, flattened. One that is not a multipart is a single leaf.
#[derive(Clone, Debug, Default)]
pub struct Body {
    /// In the order in which they were sent.
    pub leaves: Vec<Leaf>,
    /// In the order in which they opened, so the outermost is first.
    pub(crate) multiparts: Vec<Multipart>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Multipart {
    pub content_id: Option<String>,
    pub location: Option<String>,
    /// The `start` parameter, as it was sent.
    pub start: Option<String>,
    /// Indexes into [`Body::leaves`].
    pub leaves: Range<usize>,
}
