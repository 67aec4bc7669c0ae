//! The user data header, which texts and pushes share.

/// The user data of one SMS, header included.
pub const SMS_BYTES: usize = 140;

/// The elements of a user data header.
pub(crate) mod element {
    pub const CONCATENATION: u8 = 0x00;
    pub const SHORT_PORTS: u8 = 0x04;
    pub const PORTS: u8 = 0x05;
    pub const WIDE_CONCATENATION: u8 = 0x08;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Concatenation {
    pub reference: u16,
    pub total: u8,
    /// From 1 to `total`, as on the wire.
    pub index: u8,
}

impl Concatenation {
    /// `None` if there can be no such segment.
    pub fn new(reference: u16, total: u8, index: u8) -> Option<Self> {
        (1..=total).contains(&index).then_some(Self {
            reference,
            total,
            index,
        })
    }
}
