//! `submit_sm`, encoded once for a job and completed for each recipient without allocation.

use rusmpp::{
    CommandStatus,
    encode::Length,
    pdus::SubmitSm,
    values::{DataCoding, EsmClass, Npi, RegisteredDelivery, Ton},
};

use super::frame::{self, HEADER_BYTES};

/// A user data header is present. The library's default would also claim an acknowledgement.
const UDH_INDICATOR: u8 = 0x40;
const FINAL_RECEIPT: u8 = 0x01;
/// Replace flag, data coding, default message and length lie after `registered_delivery`.
const BYTES_AFTER_REGISTERED_DELIVERY: usize = 4;
const LONGEST_SHORT_CODE: usize = 8;

pub struct SubmitTemplate {
    /// A whole PDU with an empty destination and an empty message, whose length ends it.
    bytes: Vec<u8>,
    destination_at: usize,
}

impl SubmitTemplate {
    pub fn new(source: &str, validity_seconds: u64) -> Self {
        let (ton, npi, source) = classify(source);
        let submit = SubmitSm::builder()
            .source_addr_ton(ton)
            .source_addr_npi(npi)
            .source_addr(source.parse().unwrap_or_default())
            .dest_addr_ton(Ton::International)
            .dest_addr_npi(Npi::Isdn)
            .esm_class(EsmClass::from(UDH_INDICATOR))
            .validity_period(relative_time(validity_seconds).parse().unwrap_or_default())
            .registered_delivery(RegisteredDelivery::from(0))
            .data_coding(DataCoding::OctetUnspecified2)
            .build();
        // Each address has a byte of TON and one of NPI before it.
        let destination_at =
            HEADER_BYTES + submit.service_type.length() + 2 + submit.source_addr.length() + 2;
        let mut bytes = Vec::new();
        frame::write(CommandStatus::EsmeRok, 0, submit, &mut bytes);
        Self {
            bytes,
            destination_at,
        }
    }

    /// `user_data` appends at most one SMS.
    pub fn write(
        &self,
        sequence: u32,
        destination: u64,
        wants_receipt: bool,
        out: &mut Vec<u8>,
        user_data: impl FnOnce(&mut Vec<u8>),
    ) {
        let start = out.len();
        let (before, after) = self.bytes.split_at(self.destination_at);
        out.extend_from_slice(before);
        write_digits(destination, out);
        out.extend_from_slice(after);
        let message_at = out.len();
        user_data(out);

        out[message_at - 1] = (out.len() - message_at) as u8;
        if wants_receipt {
            out[message_at - 1 - BYTES_AFTER_REGISTERED_DELIVERY] = FINAL_RECEIPT;
        }
        let pdu = &mut out[start..];
        let length = pdu.len() as u32;
        pdu[..4].copy_from_slice(&length.to_be_bytes());
        pdu[HEADER_BYTES - 4..HEADER_BYTES].copy_from_slice(&sequence.to_be_bytes());
    }
}

fn write_digits(mut number: u64, out: &mut Vec<u8>) {
    let mut digits = [0; 20];
    let length = number.checked_ilog10().unwrap_or(0) as usize + 1;
    for digit in digits[..length].iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
    out.extend_from_slice(&digits[..length]);
}

fn classify(source: &str) -> (Ton, Npi, &str) {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    match source.strip_prefix('+') {
        Some(digits) if is_digits(digits) => (Ton::International, Npi::Isdn, digits),
        _ if source.is_empty() => (Ton::Unknown, Npi::Unknown, source),
        _ if !is_digits(source) => (Ton::Alphanumeric, Npi::Unknown, source),
        _ if source.len() <= LONGEST_SHORT_CODE => (Ton::NetworkSpecific, Npi::Unknown, source),
        _ => (Ton::Unknown, Npi::Isdn, source),
    }
}

/// Up to a year, in months of 30 days, since some SMSCs check each field as if it were a date's.
fn relative_time(seconds: u64) -> String {
    let seconds = seconds.min(360 * 86_400);
    let (days, hours, minutes) = (seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60);
    format!(
        "00{:02}{:02}{hours:02}{minutes:02}{:02}000R",
        days / 30,
        days % 30,
        seconds % 60
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_completed_template_is_what_the_library_would_encode() {
        let sources = [
            ("+447700900001", 1, 1, "447700900001"),
            ("12345", 3, 0, "12345"),
            ("07700900001", 0, 1, "07700900001"),
            ("Acme Ltd", 5, 0, "Acme Ltd"),
            ("", 0, 0, ""),
        ];
        for (position, (source, ton, npi, address)) in sources.into_iter().enumerate() {
            let wants_receipt = position % 2 == 0;
            let submit = SubmitSm::builder()
                .source_addr_ton(Ton::from(ton))
                .source_addr_npi(Npi::from(npi))
                .source_addr(address.parse().unwrap())
                .dest_addr_ton(Ton::International)
                .dest_addr_npi(Npi::Isdn)
                .destination_addr("447700900100".parse().unwrap())
                .esm_class(EsmClass::from(0x40))
                .validity_period("000103040506000R".parse().unwrap())
                .registered_delivery(RegisteredDelivery::from(u8::from(wants_receipt)))
                .data_coding(DataCoding::from(4))
                .short_message("data".parse().unwrap())
                .build();
            let (mut expected, mut written) = (vec![9], vec![9]);
            frame::write(CommandStatus::EsmeRok, 0x0102_0304, submit, &mut expected);
            let template = SubmitTemplate::new(source, 33 * 86_400 + 4 * 3600 + 5 * 60 + 6);
            template.write(
                0x0102_0304,
                447_700_900_100,
                wants_receipt,
                &mut written,
                |out| out.extend(b"data"),
            );
            assert_eq!(written, expected, "{source}");
        }
    }
}
