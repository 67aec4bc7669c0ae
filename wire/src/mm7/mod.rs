//! MM7, the SOAP interface between a VASP and the Relay/Server (3GPP TS 23.140).
//!
//! Reading is lenient: names are matched in any case, order and namespace. Writing is
//! strict: the output follows the schema that the peer used.

mod addresses;
mod answer;
mod change;
mod deliver;
mod dialect;
mod envelope;
mod outline;
mod report;
mod request;
mod response;
mod status;
mod submission;
mod submit;
#[cfg(test)]
mod tests;
mod values;
mod writer;

pub use addresses::{AddressElement, Field, RawAddress, Recipient};
pub use answer::{Answer, read_answer};
pub use change::{Cancel, Replace, Replacements, Target};
pub use deliver::{Deliver, write_deliver};
pub use dialect::{dialect_for, schema_named};
pub(crate) use outline::outline;
pub use report::{Report, write_report};
pub use request::{
    Context, Credentials, Limits, Request, Submit, read_context, read_credentials, read_request,
};
pub use response::{
    Changed, RefusedAddress, write_change_response, write_refusal, write_submit_response,
};
pub use status::{Refusal, RefusalKind, StatusCode};
pub use submission::{Submission, write_submission};
pub use writer::PrefixStyle;
