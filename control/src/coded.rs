//! Numbers in a code that is stable for one VASP and tells it nothing.
//!
//! A code is a MAC of the number, and then the number masked by a hash of that MAC: 16 bytes as
//! 26 characters. So nothing is stored, and a code that was not issued to the VASP is refused.

use data_encoding::BASE32_DNSSEC;
use mmsc_proto::TokenKey;
use subtle::ConstantTimeEq;

#[derive(Clone)]
pub struct AddressCoder([u8; 32]);

impl AddressCoder {
    pub fn new(key: &TokenKey, vasp_id: &str) -> Self {
        let all = key.derive("mmsc coded address v1");
        Self(blake3::keyed_hash(&all, vasp_id.as_bytes()).into())
    }

    pub fn encode(&self, number: u64) -> String {
        let mac = self.hash(b'n', number);
        let code = u128::from(mac) << 64 | u128::from(number ^ self.hash(b'm', mac));
        BASE32_DNSSEC.encode(&code.to_be_bytes())
    }

    /// Reads a code in either letter case.
    pub fn decode(&self, text: &str) -> Option<u64> {
        let bytes = BASE32_DNSSEC.decode(text.trim().as_bytes()).ok()?;
        let code = u128::from_be_bytes(bytes.try_into().ok()?);
        let mac = (code >> 64) as u64;
        let number = code as u64 ^ self.hash(b'm', mac);
        bool::from(self.hash(b'n', number).ct_eq(&mac)).then_some(number)
    }

    fn hash(&self, purpose: u8, value: u64) -> u64 {
        let mut bytes = [0; 8];
        blake3::Hasher::new_keyed(&self.0)
            .update(&[purpose])
            .update(&value.to_be_bytes())
            .finalize_xof()
            .fill(&mut bytes);
        u64::from_be_bytes(bytes)
    }
}
