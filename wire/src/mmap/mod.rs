//! MMAP, the SMS Forum's XML protocol between an application and the message service.
//!
//! Reading is lenient about form: names match in any case, order, namespace and known spelling.
//! It is strict about meaning: what a request holds is carried, or refused by name. What we write
//! is valid against `docs/mmap.xsd`.

mod administration;
mod answer;
mod batch;
mod billing;
mod bind;
mod body;
mod codes;
mod content;
mod deliver;
mod document;
mod echo;
mod extensions;
mod model;
mod names;
mod party;
mod reader;
mod splitter;
mod submit;
#[cfg(test)]
mod tests;
mod writer;

pub use answer::{Answer, AnswerError, Answers, read_answers};
pub use batch::{BatchReader, BatchStep, is_batch};
pub use bind::{BilledService, Bind, BindAddress, FeatureSet, Parameters, ReturnPath};
pub use codes::{ErrorCode, Failure};
pub use deliver::{Deliveries, Incoming, Report};
pub use document::{Operation, Payload, read_head, read_list, read_operation};
pub use model::{
    Binding, Cancel, Context, Credentials, DeliveryOptions, FailureReason, Feature, Limits,
    MessageState, Query, Receipt, Replace, Request, Response, Submit, message_ref, split_ref,
};
pub use party::{Extension, Party, PartyKind};
pub use writer::{Writer, write_bind, write_bind_back, write_response, write_unbind};
