use crate::{ShortMessage, SignalKind, SmsBody, SmsState, TransferMode};

impl ShortMessage {
    /// Of its text in UTF-8, or of its data.
    pub fn size_bytes(&self) -> u64 {
        match &self.body {
            Some(SmsBody::Text(text)) => text.len() as u64,
            Some(SmsBody::Data(data)) => data.len() as u64,
            None => 0,
        }
    }

    /// Whether it has one try, for which its sender waits.
    pub fn is_immediate(&self) -> bool {
        self.transfer_mode() == TransferMode::Immediate
    }

    pub fn wants(&self, kind: SignalKind) -> bool {
        self.wanted_signals.contains(&kind.into())
    }
}

impl SmsState {
    /// ACCEPTD is final in SMPP 3.4, but SMSCs send it for an SMS that is still on its way.
    pub fn is_final(self) -> bool {
        !matches!(self, Self::None | Self::Enroute | Self::Accepted)
    }
}
