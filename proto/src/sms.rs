use std::num::NonZeroU32;

use crate::{NetworkError, ShortMessage, SignalKind, SmsBody, SmsProgress, SmsState, TransferMode};

/// [`SmsProgress`] in memory. It is narrow because every recipient of every message has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SmsSlot {
    pub delivered_segments: u64,
    retry_at: u32,
    error_code: Option<NonZeroU32>,
    network_type: u8,
    pub heard: u8,
    pub owed: u8,
    pub failures: u8,
    pub intermediate_state: u8,
    pub late_state: u8,
    pub user_response_code: Option<u8>,
}

impl SmsSlot {
    pub fn retry_at(&self) -> u64 {
        self.retry_at.into()
    }

    pub fn set_retry_at(&mut self, unix_seconds: u64) {
        self.retry_at = unix_seconds.try_into().unwrap_or(u32::MAX);
    }

    pub fn network_error(&self) -> Option<NetworkError> {
        self.error_code.map(|code| NetworkError {
            network_type: self.network_type.into(),
            code: code.get(),
        })
    }

    pub fn set_network_error(&mut self, error: Option<NetworkError>) {
        let NetworkError { network_type, code } = error.unwrap_or_default();
        (self.network_type, self.error_code) = (network_type as u8, NonZeroU32::new(code));
    }

    pub fn late_state(&self) -> SmsState {
        i32::from(self.late_state).try_into().unwrap_or_default()
    }
}

impl From<SmsProgress> for SmsSlot {
    fn from(stored: SmsProgress) -> Self {
        let mut slot = Self {
            delivered_segments: stored.delivered_segments,
            heard: stored.heard as u8,
            owed: stored.owed as u8,
            failures: stored.failures as u8,
            intermediate_state: stored.intermediate_state as u8,
            late_state: stored.late_state as u8,
            user_response_code: stored.user_response_code.map(|code| code as u8),
            ..Self::default()
        };
        slot.set_retry_at(stored.retry_at);
        slot.set_network_error(stored.network_error);
        slot
    }
}

impl From<SmsSlot> for SmsProgress {
    fn from(slot: SmsSlot) -> Self {
        Self {
            delivered_segments: slot.delivered_segments,
            network_error: slot.network_error(),
            heard: slot.heard.into(),
            owed: slot.owed.into(),
            failures: slot.failures.into(),
            retry_at: slot.retry_at(),
            intermediate_state: slot.intermediate_state.into(),
            user_response_code: slot.user_response_code.map(Into::into),
            late_state: slot.late_state.into(),
        }
    }
}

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
