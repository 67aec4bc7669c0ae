//! Which record lives in which table under which key, and the format byte before each.

use bytes::{Buf, Bytes};
use mmsc_proto::{
    Address, AddressPage, Allowance, AuditEntry, Batch, BatchKey, Claim, ContentMark,
    DistributionList, Expansion, Fingerprint, IndexEntry, LinkRate, ListUse, Mailbox, MailboxItem,
    Message, MessageId, Notice, OptOut, RecipientKey, SetAside, Shard, SmsAssembly, SmsReceipt,
    SmscAnswer, SmscCopy, Subscriber, Tally, Timer, UsedReply, Waiting,
};

use super::{
    AllowanceKey, AuditKey, FingerprintKey, IndexKey, Key, ListKey, ListUseKey, MailboxItemKey,
    NoticeKey, OptOutKey, PageKey, ReceiptKey, SetAsideKey, SmscAnswerKey, TallyKey, TimerKey,
    WaitingKey,
};
use crate::{Result, StoreError};

/// The format of records and events. Raise it when an older binary would misread a newer one.
const FORMAT: u8 = 1;
/// Room for what a back end appends to a value, which saves it a copy.
const BACKEND_BYTES: usize = 16;

pub trait Record: prost::Message + Default {
    const TABLE: Table;
    type Key: Key;
}

macro_rules! tables {
    ($($table:ident = $name:literal: $key:ty => $record:ty,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Table {
            $($table,)*
        }

        impl Table {
            pub(crate) const ALL: &[Self] = &[$(Self::$table,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$table => $name,)*
                }
            }
        }

        $(impl Record for $record {
            const TABLE: Table = Table::$table;
            type Key = $key;
        })*
    };
}

tables! {
    Messages = "messages": MessageId => Message,
    Fingerprints = "fingerprints": FingerprintKey => Fingerprint,
    AddressPages = "address_pages": PageKey => AddressPage,
    Expansions = "expansions": MessageId => Expansion,
    Batches = "batches": BatchKey => Batch,
    Tallies = "tallies": TallyKey => Tally,
    Timers = "timers": TimerKey => Timer,
    Waiting = "waiting": WaitingKey => Waiting,
    Claims = "claims": Shard => Claim,
    Receipts = "receipts": ReceiptKey => SmsReceipt,
    LinkRates = "link_rates": String => LinkRate,
    SetAside = "set_aside": SetAsideKey => SetAside,
    ContentMarks = "content_marks": String => ContentMark,
    Lists = "lists": ListKey => DistributionList,
    ListUses = "list_uses": ListUseKey => ListUse,
    OptOuts = "opt_outs": OptOutKey => OptOut,
    Subscribers = "subscribers": Address => Subscriber,
    Notices = "notices": NoticeKey => Notice,
    Allowances = "allowances": AllowanceKey => Allowance,
    UsedReplies = "used_replies": RecipientKey => UsedReply,
    Mailboxes = "mailboxes": Address => Mailbox,
    MailboxItems = "mailbox_items": MailboxItemKey => MailboxItem,
    Sessions = "sessions": super::SessionKey => mmsc_proto::Session,
    SessionAnswers = "session_answers": super::SessionAnswerKey => mmsc_proto::SessionAnswer,
    Suspensions = "suspensions": String => mmsc_proto::Suspension,
    Heartbeats = "heartbeats": String => mmsc_proto::Heartbeat,
    AbandonedReports = "abandoned_reports": BatchKey => mmsc_proto::AbandonedReports,
    MessageIndex = "message_index": IndexKey => IndexEntry,
    Audit = "audit": AuditKey => AuditEntry,
    SmscCopies = "smsc_copies": RecipientKey => SmscCopy,
    SmscAnswers = "smsc_answers": SmscAnswerKey => SmscAnswer,
    SmsAssemblies = "sms_assemblies": FingerprintKey => SmsAssembly,
}

impl Table {
    /// Whether its rows have an expiry time.
    pub(crate) fn expires(self) -> bool {
        matches!(
            self,
            Self::Fingerprints
                | Self::Receipts
                | Self::SmscCopies
                | Self::SmscAnswers
                | Self::SmsAssemblies
                | Self::Heartbeats
                | Self::Notices
                | Self::Audit
                | Self::Allowances
                | Self::UsedReplies
                | Self::Mailboxes
                | Self::MailboxItems
                | Self::Sessions
                | Self::SessionAnswers
        )
    }
}

pub(crate) fn encode<R: prost::Message>(record: &R) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(1 + record.encoded_len() + BACKEND_BYTES);
    bytes.push(FORMAT);
    record.encode_raw(&mut bytes);
    bytes
}

pub fn decode<R: prost::Message + Default>(source: &str, mut bytes: Bytes) -> Result<R> {
    let what = || format!("a record of `{source}`");
    match bytes.try_get_u8() {
        Ok(FORMAT) => R::decode(bytes).map_err(|_| StoreError::Corrupt(what())),
        Ok(found) if found > FORMAT => Err(StoreError::NewerFormat {
            what: what(),
            found: found.into(),
            known: FORMAT.into(),
        }),
        _ => Err(StoreError::Corrupt(what())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_or_broken_record_is_refused() {
        let read = |bytes: &'static [u8]| decode::<Tally>("tallies", Bytes::from_static(bytes));
        assert_eq!(read(&[1, 0x10, 7]).unwrap().batches_removed, 7);
        assert!(matches!(
            read(&[2, 0x10, 7]),
            Err(StoreError::NewerFormat {
                found: 2,
                known: 1,
                ..
            })
        ));
        assert!(matches!(read(&[1, 0x10]), Err(StoreError::Corrupt(_))));
        assert!(matches!(read(&[]), Err(StoreError::Corrupt(_))));
    }
}
