//! Texts and binary data as SMS: alphabets, user data headers and concatenation (3GPP TS 23.038
//! and 23.040).
//!
//! User data is as SMPP has it, with a byte for each 7-bit character. The SMSC packs it.

mod alphabet;
mod gsm;
mod header;
mod read;
mod segments;

pub use alphabet::Alphabet;
pub(crate) use header::element;
pub use header::{Concatenation, SMS_BYTES};
pub use read::{UserData, decode, read_user_data};
pub use segments::{Segments, SmsError, reference};

/// The data coding schemes that are chosen when the sender names none.
pub mod coding {
    pub const GSM: u8 = 0x00;
    pub const BINARY: u8 = 0x04;
    pub const UCS2: u8 = 0x08;
}

#[cfg(test)]
mod tests;
