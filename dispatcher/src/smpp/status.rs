//! What an SMSC's error status says about a `submit_sm`.

use rusmpp::CommandStatus;

use crate::work::{Attempt, Fault};

pub fn judge(status: CommandStatus) -> Attempt {
    use CommandStatus::*;
    let cause = describe(status);
    match status {
        EsmeRthrottled => Attempt::Fault(Fault::Throttled, cause),
        EsmeRinvbndsts => Attempt::Fault(Fault::Declined, cause),
        EsmeRinvdstadr
        | EsmeRinvdstton
        | EsmeRinvdstnpi
        | EsmeRinvdstaddrsubunit
        | EsmeRxPAppn
        | EsmeRxRAppn => Attempt::Refused(cause),
        // That includes complaints about the source address, coding or validity. They would hit
        // a whole campaign, which can still go out once the operator has put them right.
        _ => Attempt::Failed(cause),
    }
}

/// A text's fields are its sender's, so no operator can put them right.
pub fn judge_text(status: CommandStatus) -> Attempt {
    use CommandStatus::*;
    match status {
        EsmeRinvmsglen | EsmeRinvesmclass | EsmeRinvsertyp | EsmeRinvrepflag
        | EsmeRinvregdlvflg | EsmeRinvtlvstream | EsmeRtlvnotallwd | EsmeRinvtlvlen
        | EsmeRinvtlvval | EsmeRinvdcs => Attempt::Refused(describe(status)),
        _ => judge(status),
    }
}

pub fn is_about_the_bind(status: CommandStatus) -> bool {
    matches!(
        status,
        CommandStatus::EsmeRthrottled | CommandStatus::EsmeRinvbndsts
    )
}

pub fn describe(status: CommandStatus) -> String {
    let code = u32::from(status);
    match status {
        CommandStatus::Other(_) => format!("SMPP status {code:#x}"),
        _ => {
            let name = format!("{status:?}")
                .to_uppercase()
                .replacen("ESME", "ESME_", 1);
            format!("SMPP status {code:#x} ({name})")
        }
    }
}
