//! `query_sm`, `cancel_sm` and `replace_sm`, and their answers.

use bytes::Buf;
use jiff::{civil::DateTime, tz::Offset};
use mmsc_proto::{NetworkError, SmsState, SmscAction, SmscAnswer, SmscCommand, unix_seconds};
use rusmpp::{CommandId, CommandStatus};

use super::{
    frame::{self, Frame, read_text, write_text},
    status,
    submit::{Wishes, relative_time, write_destination, write_source},
};
use crate::{sms::Sms, work::Ticket};

pub fn of(ticket: &Ticket) -> Option<&SmscCommand> {
    ticket.task().details.as_ref()?.command.as_ref()
}

pub fn write(
    command: &SmscCommand,
    sms: &Sms<'_>,
    wishes: Wishes,
    sequence: u32,
    out: &mut Vec<u8>,
) {
    let name_message = |out: &mut Vec<u8>| {
        write_text(&command.id, out);
        let numbering = sms.message().and_then(|message| message.source_numbering);
        write_source(&sms.source(), numbering, out);
    };
    match command.action() {
        SmscAction::Query => frame::write_request(CommandId::QuerySm, sequence, out, name_message),
        SmscAction::Cancel => frame::write_request(CommandId::CancelSm, sequence, out, |out| {
            let by_service = sms.message().filter(|_| command.id.is_empty());
            write_text(by_service.map_or(&[], |it| it.service_type.as_bytes()), out);
            name_message(out);
            write_destination(sms.destination, out);
        }),
        SmscAction::Replace => frame::write_request(CommandId::ReplaceSm, sequence, out, |out| {
            name_message(out);
            let delay = command.earliest_delivery().saturating_sub(unix_seconds());
            let schedule = (delay > 0).then(|| relative_time(delay));
            write_text(schedule.unwrap_or_default().as_bytes(), out);
            write_text(relative_time(sms.validity_seconds()).as_bytes(), out);
            let length = command.user_data.len() as u8;
            out.extend([wishes.registered_delivery(), 0, length]);
            out.extend_from_slice(&command.user_data);
        }),
    }
}

pub fn read_answer(frame: &Frame<'_>) -> SmscAnswer {
    let mut answer = SmscAnswer::default();
    if frame.status != CommandStatus::EsmeRok || frame.command == CommandId::GenericNack {
        answer.refusal = Some(status::describe(frame.status));
    } else if frame.command == CommandId::QuerySmResp {
        let mut body = frame.body;
        read_text(&mut body);
        answer.final_at = absolute_time(read_text(&mut body));
        let state = SmsState::try_from(i32::from(body.try_get_u8().unwrap_or(0)));
        let state = state.ok().filter(|state| *state != SmsState::None);
        answer.set_state(state.unwrap_or(SmsState::Unknown));
        let code = body.try_get_u8().ok().filter(|code| *code != 0);
        answer.network_error = code.map(|code| NetworkError {
            network_type: 0,
            code: code.into(),
        });
    }
    answer
}

/// `YYMMDDhhmmss`, and then tenths of a second, quarter hours from UTC and their sign, if it has them.
fn absolute_time(text: &[u8]) -> Option<u64> {
    let text = str::from_utf8(text).ok()?;
    let local = DateTime::strptime("%y%m%d%H%M%S", text.get(..12)?).ok()?;
    let quarters: u8 = text.get(13..15).map_or(Ok(0), str::parse).ok()?;
    let sign = if text.ends_with('-') { -1 } else { 1 };
    let offset = Offset::from_seconds(sign * i32::from(quarters) * 900).ok()?;
    offset.to_timestamp(local).ok()?.as_second().try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_final_date_is_read_with_its_offset() {
        for text in [
            "270115080000000+",
            "270115090000504+",
            "270115073000002-",
            "270115080000",
        ] {
            assert_eq!(
                absolute_time(text.as_bytes()),
                Some(1_800_000_000),
                "{text}"
            );
        }
        assert_eq!(absolute_time(b""), None);
    }
}
