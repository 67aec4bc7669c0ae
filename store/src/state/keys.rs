//! Keys as bytes that sort as the keys do. These layouts are part of the stored format.
//!
//! Integers are big-endian, and a name ends in a zero byte.

use bytes::Buf;
use mmsc_proto::{
    Address, AddressKind, BatchKey, Flow, Lane, LaneKind, MessageId, RecipientKey, Shard,
};

use super::Subject;

pub trait Key: Sized + Send + Sync {
    fn write(&self, bytes: &mut Vec<u8>);

    fn read(bytes: &mut &[u8]) -> Option<Self>;

    fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(24);
        self.write(&mut bytes);
        bytes
    }
}

/// Declares a key that is its fields one after another.
macro_rules! compound_key {
    ($(#[$attribute:meta])* $name:ident { $($field:ident: $type:ty),* }) => {
        $(#[$attribute])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub struct $name {
            $(pub $field: $type,)*
        }

        impl Key for $name {
            fn write(&self, bytes: &mut Vec<u8>) {
                $(self.$field.write(bytes);)*
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: Key::read(bytes)?,)* })
            }
        }
    };
}

compound_key!(FingerprintKey { hash: [u8; 16] });
compound_key!(
    /// Keyed by its last address, so that one seek finds the page after a cursor.
    PageKey { set: MessageId, last: Address }
);
compound_key!(
    #[derive(Copy)]
    TallyKey {
        message: MessageId,
        shard: Shard
    }
);
compound_key!(
    #[derive(Copy)]
    TimerKey {
        shard: Shard,
        due_at: u64,
        subject: Subject
    }
);
compound_key!(WaitingKey {
    shard: Shard,
    flow: Flow,
    turn: u64,
    batch: BatchKey
});
compound_key!(ReceiptKey {
    link: String,
    sms_id: String
});

compound_key!(SmscAnswerKey {
    request: MessageId,
    task: u64
});

compound_key!(SetAsideKey {
    topic: String,
    partition: u64,
    offset: u64
});

compound_key!(ListKey {
    vasp_id: String,
    name: String
});
compound_key!(ListUseKey {
    set: MessageId,
    message: MessageId
});
compound_key!(
    /// The ID is empty for an opt-out from every VASP.
    OptOutKey { vasp_id: String, address: Address }
);
compound_key!(
    #[derive(Copy)]
    NoticeKey {
        at_millis: u64,
        unique: u64
    }
);
compound_key!(
    #[derive(Copy)]
    AuditKey {
        at_micros: u64,
        unique: u64
    }
);
compound_key!(AllowanceKey {
    name: String,
    period: u64
});
compound_key!(SessionKey {
    vasp_id: String,
    slot: u64
});
compound_key!(SessionAnswerKey {
    serial: u64,
    reference: u64
});
compound_key!(MailboxItemKey {
    owner: Address,
    item: MessageId
});

impl<const LENGTH: usize> Key for [u8; LENGTH] {
    fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(self);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        bytes.split_off(..LENGTH)?.try_into().ok()
    }
}

impl Key for u64 {
    fn write(&self, bytes: &mut Vec<u8>) {
        self.to_be_bytes().write(bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        bytes.try_get_u64().ok()
    }
}

impl Key for String {
    fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(self.as_bytes());
        bytes.push(0);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let length = bytes.iter().position(|byte| *byte == 0)?;
        Self::from_utf8(bytes.split_off(..=length)?[..length].to_vec()).ok()
    }
}

impl Key for Shard {
    fn write(&self, bytes: &mut Vec<u8>) {
        bytes.push(self.index() as u8);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Self::new(bytes.try_get_u8().ok()?)
    }
}

impl Key for MessageId {
    fn write(&self, bytes: &mut Vec<u8>) {
        MessageId::to_bytes(*self).write(bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Key::read(bytes).map(Self::from_bytes)
    }
}

impl Key for BatchKey {
    fn write(&self, bytes: &mut Vec<u8>) {
        self.message_id().write(bytes);
        self.number.to_be_bytes().write(bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(MessageId::read(bytes)?.batch(bytes.try_get_u32().ok()?))
    }
}

impl Key for RecipientKey {
    fn write(&self, bytes: &mut Vec<u8>) {
        self.batch_key().write(bytes);
        bytes.push(self.slot as u8);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(BatchKey::read(bytes)?.recipient(bytes.try_get_u8().ok()?.into()))
    }
}

impl Key for Address {
    fn write(&self, bytes: &mut Vec<u8>) {
        match &self.kind {
            None => bytes.push(0),
            Some(AddressKind::Number(number)) => tagged(1, number, bytes),
            Some(AddressKind::ShortCode(code)) => tagged(2, code, bytes),
            Some(AddressKind::Email(email)) => tagged(3, email, bytes),
        }
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        match bytes.try_get_u8().ok()? {
            0 => Some(Self::default()),
            1 => u64::read(bytes).map(Self::number),
            2 => String::read(bytes).map(Self::short_code),
            3 => String::read(bytes).map(Self::email),
            _ => None,
        }
    }
}

impl Key for Flow {
    fn write(&self, bytes: &mut Vec<u8>) {
        match self.lane.as_ref().and_then(|lane| lane.kind.as_ref()) {
            None => bytes.push(0),
            Some(LaneKind::Link(name)) => match self.paced {
                None => tagged(1, name, bytes),
                Some(message) => {
                    tagged(4, name, bytes);
                    message.write(bytes);
                }
            },
            Some(LaneKind::Charging(_)) => bytes.push(3),
            Some(LaneKind::Callback(vasp_id)) => tagged(2, vasp_id, bytes),
        }
        tagged(self.priority as u8, &self.sender, bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let tag = bytes.try_get_u8().ok()?;
        let lane = match tag {
            0 => None,
            3 => Some(Lane::charging()),
            1 | 4 => Some(Lane::link(String::read(bytes)?)),
            2 => Some(Lane::callback(String::read(bytes)?)),
            _ => return None,
        };
        let paced = match tag {
            4 => Some(Key::read(bytes)?),
            _ => None,
        };
        Some(Self {
            lane,
            paced,
            priority: bytes.try_get_u8().ok()?.into(),
            sender: Key::read(bytes)?,
        })
    }
}

pub(super) fn tagged(tag: u8, key: &impl Key, bytes: &mut Vec<u8>) {
    bytes.push(tag);
    key.write(bytes);
}

impl PageKey {
    /// A key after all pages of the set.
    pub fn after_all(set: MessageId) -> Self {
        Self {
            set,
            last: Address::email(char::MAX),
        }
    }
}

impl WaitingKey {
    /// A key before all rows of the shard.
    pub fn before_all(shard: Shard) -> Self {
        Self {
            shard,
            flow: Flow::default(),
            turn: 0,
            batch: BatchKey::default(),
        }
    }

    /// A key after all rows of the shard.
    pub fn after_all(shard: Shard) -> Self {
        Self::after_flow(
            shard,
            Flow {
                lane: Some(Lane::link(char::MAX)),
                paced: Some(MessageId::default()),
                ..Flow::default()
            },
        )
    }

    /// A key after all rows of the flow in the shard.
    pub fn after_flow(shard: Shard, flow: Flow) -> Self {
        Self {
            shard,
            flow,
            turn: u64::MAX,
            batch: BatchKey::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: MessageId = MessageId {
        high: 0x0102_0304_0506_0708,
        low: 0x090a,
    };

    fn check<K: Key + PartialEq + std::fmt::Debug>(key: K, stored: &[u8]) {
        assert_eq!(key.to_bytes(), stored);
        assert_eq!(K::read(&mut &stored[..]), Some(key));
        assert_eq!(K::read(&mut &stored[..stored.len() - 1]), None);
    }

    #[test]
    fn layouts_are_fixed() {
        let id = b"\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0a";
        check(
            Subject::Batch(ID.batch(1)).timer(2),
            &[b"\x0b\0\0\0\0\0\0\0\x02", &id[..], b"\0\0\0\x01"].concat(),
        );
        check(
            Subject::Expansion(ID),
            &[&id[..], b"\xff\xff\xff\xff"].concat(),
        );
        check(
            PageKey {
                set: ID,
                last: Address::number(7),
            },
            &[&id[..], b"\x01\0\0\0\0\0\0\0\x07"].concat(),
        );
        let flow = Flow {
            lane: Some(Lane::link("l")),
            priority: 2,
            sender: "s".into(),
            paced: None,
        };
        check(
            Flow {
                paced: Some(ID),
                ..flow.clone()
            },
            &[b"\x04l\0", &id[..], b"\x02s\0"].concat(),
        );
        check(
            Flow {
                lane: Some(Lane::charging()),
                ..flow.clone()
            },
            b"\x03\x02s\0",
        );
        check(
            Subject::OldList(ID),
            &[&id[..], b"\xff\xff\xff\xfe"].concat(),
        );
        check(
            Subject::revision(ID.batch(5), 4),
            &[&id[..], b"\x80\0\x01\x05"].concat(),
        );
        check(
            ID.batch(1).recipient(2),
            &[&id[..], b"\0\0\0\x01\x02"].concat(),
        );
        check(
            WaitingKey {
                shard: ID.home(),
                flow,
                turn: 3,
                batch: ID.batch(0),
            },
            &[
                b"\x0a\x01l\0\x02s\0\0\0\0\0\0\0\0\x03",
                &id[..],
                b"\0\0\0\0",
            ]
            .concat(),
        );
    }

    #[test]
    fn addresses_sort_as_their_keys() {
        let sorted = [
            Address::default(),
            Address::number(255),
            Address::number(256),
            Address::short_code("12"),
            Address::short_code("123"),
            Address::email("a@example.net"),
            PageKey::after_all(ID).last,
        ];
        assert!(sorted.is_sorted() && sorted.iter().map(Key::to_bytes).is_sorted());
    }
}
