use std::fmt;

use super::Body;

/// What is wrong with a body. Parts are numbered from 1, counting leaves only.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MimeErrorKind {
    #[error("the body has more MIME parts than the limit of {limit}")]
    TooManyParts { limit: usize },
    #[error("multiparts are nested deeper than the limit of {limit}")]
    TooDeep { limit: usize },
    #[error("the headers of MIME part {part} are longer than the limit of {limit} bytes")]
    HeadersTooLong { part: usize, limit: usize },
    #[error("a multipart names no boundary, and no line of it looks like one")]
    NoBoundary,
    #[error("no line of the multipart holds its boundary \"--{boundary}\"")]
    BoundaryNotFound { boundary: String },
    #[error("the body ends before its closing boundary \"--{boundary}--\"")]
    Truncated { boundary: String },
    #[error("MIME part {part} is labelled base64 but holds something else")]
    NotBase64 { part: usize },
    #[error("MIME part {part} has a Content-Transfer-Encoding that is not supported")]
    UnsupportedEncoding { part: usize },
}

#[derive(Clone, thiserror::Error)]
#[error("{kind}")]
pub struct MimeError {
    pub kind: MimeErrorKind,
    /// What came before the fault, so that the answer can be addressed to the request.
    pub(crate) partial: Box<Body>,
}

// The content stays out of logs.
impl fmt::Debug for MimeError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind.fmt(formatter)
    }
}
