//! The unguessable name of one recipient of one message.
//!
//! It is the path of the retrieval URL, the transaction ID and the Message-ID
//! that the handset sees. Its 24 bytes are the message ID (10), the batch
//! number (3), the slot (1) and a MAC (10), written as 32 URL-safe characters.

use std::fmt;

use data_encoding::{BASE32_DNSSEC, BASE64URL_NOPAD};
use subtle::ConstantTimeEq;

use crate::{MessageId, RecipientKey};

const NAME_BYTES: usize = 14;
const MAC_BYTES: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Token([u8; Token::LENGTH]);

impl Token {
    pub const LENGTH: usize = 32;

    pub fn as_bytes(&self) -> &[u8; Self::LENGTH] {
        &self.0
    }

    /// In 39 letters and digits, for a text: SMSCs mangle `_`, and phones leave a last `-` out of a link.
    pub fn to_letters(self) -> String {
        BASE32_DNSSEC.encode(&BASE64URL_NOPAD.decode(&self.0).unwrap_or_default())
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

/// Whoever has a token can fetch the message, so it stays out of logs.
impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Token(..)")
    }
}

/// Makes and checks tokens.
#[derive(Clone)]
pub struct TokenKey([u8; 32]);

impl TokenKey {
    /// Checks what [`Token::to_letters`] gave.
    pub fn verify_letters(&self, text: &str) -> Option<RecipientKey> {
        let bytes = BASE32_DNSSEC.decode(text.as_bytes()).ok()?;
        self.verify(BASE64URL_NOPAD.encode(&bytes).as_bytes())
    }

    pub fn from_secret(secret: &[u8]) -> Self {
        Self(blake3::derive_key("mmsc recipient token v1", secret))
    }

    /// Another key from the same secret, the same in every process. `purpose` never changes.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, &self.0)
    }

    pub fn sign(&self, recipient: RecipientKey) -> Token {
        let batch = recipient.batch_key();
        let mut bytes = [0; NAME_BYTES + MAC_BYTES];
        let (name, mac) = bytes.split_at_mut(NAME_BYTES);
        name[..MessageId::BYTES].copy_from_slice(&batch.message_id().to_bytes());
        let position = batch.number << 8 | recipient.slot & 0xff;
        name[MessageId::BYTES..].copy_from_slice(&position.to_be_bytes());
        mac.copy_from_slice(&blake3::keyed_hash(&self.0, name).as_bytes()[..MAC_BYTES]);
        let mut text = [0; Token::LENGTH];
        BASE64URL_NOPAD.encode_mut(&bytes, &mut text);
        Token(text)
    }

    /// The recipient that `text` names, if this key signed it.
    pub fn verify(&self, text: &[u8]) -> Option<RecipientKey> {
        let text: &[u8; Token::LENGTH] = text.try_into().ok()?;
        let mut bytes = [0; NAME_BYTES + MAC_BYTES];
        BASE64URL_NOPAD.decode_mut(text, &mut bytes).ok()?;
        let (id, rest) = bytes.split_first_chunk()?;
        let position = u32::from_be_bytes(*rest.first_chunk()?);
        let recipient = MessageId::from_bytes(*id)
            .batch(position >> 8)
            .recipient(position & 0xff);
        bool::from(self.sign(recipient).0.ct_eq(text)).then_some(recipient)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_signed_text_verifies() {
        let key = TokenKey::from_secret(b"one");
        let recipient = MessageId::new(1_800_000_000_000, 7)
            .batch(0xab_cdef)
            .recipient(255);
        let token = key.sign(recipient);
        assert_eq!(key.verify(token.as_bytes()), Some(recipient));
        assert_eq!(TokenKey::from_secret(b"two").verify(token.as_bytes()), None);
        assert_eq!(key.verify(&token.as_bytes()[1..]), None);
        for position in 0..Token::LENGTH {
            let mut changed = *token.as_bytes();
            changed[position] = if changed[position] == b'A' {
                b'B'
            } else {
                b'A'
            };
            assert_eq!(key.verify(&changed), None, "character {position}");
        }
    }
}
