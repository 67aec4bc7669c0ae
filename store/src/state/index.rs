//! The rows by which messages are searched for. They are written and removed with their message.

use bytes::Buf;
use mmsc_proto::{Address, IndexEntry, MessageId};

use super::{Commit, Key, keys::tagged};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Heading {
    /// The messages of a VASP.
    Vasp(String),
    /// The messages to an address, among those that hold their recipients inline.
    Recipient(Address),
    /// The messages that do not.
    Campaigns,
    CampaignsOf(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IndexKey {
    pub heading: Heading,
    pub message: MessageId,
}

impl IndexKey {
    /// All rows of a message. `vasp_id` is empty if it has none, and `inline` is absent for a campaign.
    pub fn all_of(
        message: MessageId,
        vasp_id: &str,
        inline: Option<impl Iterator<Item = Address>>,
    ) -> impl Iterator<Item = Self> {
        let vasp_id = || (!vasp_id.is_empty()).then(|| vasp_id.to_owned());
        let campaign = || {
            [
                Some(Heading::Campaigns),
                vasp_id().map(Heading::CampaignsOf),
            ]
        };
        let of_campaign = inline
            .is_none()
            .then(campaign)
            .into_iter()
            .flatten()
            .flatten();
        let headings = vasp_id().map(Heading::Vasp).into_iter().chain(of_campaign);
        headings
            .chain(inline.into_iter().flatten().map(Heading::Recipient))
            .map(move |heading| Self { heading, message })
    }
}

impl Commit {
    /// See [`IndexKey::all_of`].
    pub fn index(&mut self, keys: impl Iterator<Item = IndexKey>) {
        keys.for_each(|key| self.put(&key, &IndexEntry {}));
    }

    pub fn unindex(&mut self, keys: impl Iterator<Item = IndexKey>) {
        keys.for_each(|key| self.delete::<IndexEntry>(&key));
    }
}

impl Key for IndexKey {
    fn write(&self, bytes: &mut Vec<u8>) {
        match &self.heading {
            Heading::Vasp(id) => tagged(1, id, bytes),
            Heading::Recipient(address) => tagged(2, address, bytes),
            Heading::Campaigns => bytes.push(3),
            Heading::CampaignsOf(id) => tagged(4, id, bytes),
        }
        self.message.write(bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let heading = match bytes.try_get_u8().ok()? {
            1 => Heading::Vasp(Key::read(bytes)?),
            2 => Heading::Recipient(Key::read(bytes)?),
            3 => Heading::Campaigns,
            4 => Heading::CampaignsOf(Key::read(bytes)?),
            _ => return None,
        };
        Some(Self {
            heading,
            message: Key::read(bytes)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_of_a_message_are_few_and_their_layout_is_fixed() {
        let id = MessageId::from_bytes(*b"0123456789");
        let rows = |vasp_id, inline: Option<u64>| -> Vec<Vec<u8>> {
            let inline = inline.map(|number| [Address::number(number)].into_iter());
            let stored = |key: IndexKey| {
                let bytes = key.to_bytes();
                assert_eq!(IndexKey::read(&mut &bytes[..]), Some(key));
                bytes.strip_suffix(b"0123456789").unwrap().to_vec()
            };
            IndexKey::all_of(id, vasp_id, inline).map(stored).collect()
        };
        let recipient = &b"\x02\x01\0\0\0\0\0\0\0\x07"[..];
        assert_eq!(rows("", Some(7)), [recipient]);
        assert_eq!(rows("a", Some(7)), [b"\x01a\0", recipient]);
        assert_eq!(rows("a", None), [&b"\x01a\0"[..], b"\x03", b"\x04a\0"]);
    }
}
