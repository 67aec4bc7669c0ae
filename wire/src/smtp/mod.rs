//! The framing of SMTP: a client's lines, the text after DATA, and a server's replies.
//!
//! What is read does not depend on how the input was split.

mod lines;
mod reply;

pub use lines::{Data, Lines, Piece};
pub use reply::{Reply, ReplyError, ReplyReader};
