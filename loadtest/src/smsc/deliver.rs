//! A deliver_sm or data_sm that a test has the SMSC send.

use bytes::BufMut;

use super::pdu;

#[derive(Clone, Debug)]
pub struct DeliverSm {
    command: u32,
    source: String,
    destination: String,
    esm_class: u8,
    coding: u8,
    user_data: Vec<u8>,
    options: Vec<u8>,
    /// Which of the binds that receive, counted round.
    pub(super) bind: usize,
}

impl DeliverSm {
    /// A number with a `+` goes as international, and any other address as of unknown type.
    pub fn data(source: impl ToString, destination: &str, coding: u8, user_data: &[u8]) -> Self {
        Self {
            command: pdu::DELIVER_SM,
            source: source.to_string(),
            destination: destination.to_owned(),
            esm_class: 0,
            coding,
            user_data: user_data.to_vec(),
            options: Vec::new(),
            bind: 0,
        }
    }

    /// Letters, digits and spaces go in the GSM alphabet, and any other text in UCS-2.
    pub fn text(source: impl ToString, destination: &str, text: &str) -> Self {
        if text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b' ')
        {
            return Self::data(source, destination, 0, text.as_bytes());
        }
        let bytes: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        Self::data(source, destination, 8, &bytes)
    }

    /// In the text form. `stat` may be followed by ` err:` and a code.
    pub fn receipt(id: &str, handset: impl ToString, stat: &str) -> Self {
        let text = format!("id:{id} sub:001 done date:2601010000 stat:{stat} text:");
        Self::data(handset, "", 0, text.as_bytes()).class(pdu::IS_RECEIPT)
    }

    pub fn class(mut self, esm_class: u8) -> Self {
        self.esm_class = esm_class;
        self
    }

    /// Puts a user data header with these elements before the body.
    pub fn header(mut self, elements: &[u8]) -> Self {
        self.user_data = [&[elements.len() as u8], elements, &self.user_data].concat();
        self.esm_class |= pdu::HAS_USER_DATA_HEADER;
        self
    }

    pub fn option(mut self, tag: u16, value: &[u8]) -> Self {
        self.options.put_u16(tag);
        self.options.put_u16(value.len() as u16);
        self.options.put_slice(value);
        self
    }

    pub fn in_payload(mut self) -> Self {
        let user_data = std::mem::take(&mut self.user_data);
        self.option(pdu::MESSAGE_PAYLOAD, &user_data)
    }

    pub fn by_data_sm(mut self) -> Self {
        self.command = pdu::DATA_SM;
        self.in_payload()
    }

    pub fn on_bind(mut self, bind: usize) -> Self {
        self.bind = bind;
        self
    }

    pub(super) fn write(&self, sequence: u32) -> Vec<u8> {
        let address = |text: &str| match text.strip_prefix('+') {
            Some(digits) => format!("\x01\x01{digits}\0"),
            None => format!("\0\0{text}\0"),
        };
        let addresses = format!("\0{}{}", address(&self.source), address(&self.destination));
        let (class, length) = (self.esm_class, self.user_data.len() as u8);
        let fields = match self.command {
            pdu::DATA_SM => &[class, 0, self.coding][..],
            _ => &[class, 0, 0, 0, 0, 0, 0, self.coding, 0, length],
        };
        let body = [addresses.as_bytes(), fields, &self.user_data, &self.options];
        let mut output = Vec::new();
        pdu::write(&mut output, self.command, pdu::OK, sequence, &body);
        output
    }
}
