//! Messages that travel as SMS: what fits a link, changes to what an SMSC holds, and texts from
//! handsets.

mod administer;
mod commands;
mod fit;
mod reception;
mod withdraw;

pub use administer::{AdminError, cancel, cancel_by_service, query, replace};
pub use fit::{GatewayCoding, NotCarried, Unfit, carries, check, hears_receipts};
pub use reception::{Arrival, Reception, Unwelcome};
pub use withdraw::withdraw;
