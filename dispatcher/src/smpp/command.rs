//! `query_sm`, `cancel_sm` and `replace_sm`, and their answers.

use mmsc_proto::{SmscAction, SmscAnswer, SmscCommand, unix_seconds};
use mmsc_wire::smpp::read_query_answer;
use rusmpp::{CommandId, CommandStatus};

use super::{
    frame::{self, Frame, write_text},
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
            let numbering = sms.message().and_then(|it| it.destination_numbering);
            write_destination(sms.destination, numbering, out);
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
        answer = read_query_answer(frame.body);
    }
    answer
}
