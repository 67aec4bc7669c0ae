//! What an SMSC says over SMPP 3.4: deliveries, receipts and the answer to a query.
//!
//! Bodies are read only as far as they are needed, since SMSCs leave them out, pad them and
//! overrun their limits, and a strict decoder would lose the answer.

mod codes;
mod delivery;
mod pdu;
mod query;
mod receipt;

pub use codes::{LONGEST_SERVICE_TYPE, esm_class, numbering_plan, tag, type_of_number};
pub use delivery::{Delivery, DeliveryForm, Party, Truncated};
pub use pdu::{BadLength, HEADER_BYTES, read_text, take_pdu};
pub use query::read_query_answer;
pub use receipt::{IdForm, LONGEST_ID, Meaning, NUMBER_TAIL, Receipt, SmsId, read_meaning};
