//! The recipients of a message as CSV, made block by block as the client reads.

use std::io;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use hyper::header::CONTENT_DISPOSITION;
use mmsc_control::recipients::{Standing, Walk};
use mmsc_proto::{Address, LaneVitals, Message, ReadStatus, Status};

use super::{Story, Viewer, wanted_status};
use crate::{
    answer::{self, Answer, time},
    call::Call,
};

const HEADER: &str = "address,status,reason,explanation,waiting_for,link,\
    notifications,notified_at,changed_at,read_at\r\n";

struct Export {
    walk: Walk,
    viewer: Viewer,
    message: Message,
    lanes: Vec<LaneVitals>,
    wanted: Option<Status>,
}

pub(crate) async fn export(call: &mut Call<'_>) -> Answer {
    let (store, message) = (&call.api.store, call.message().await?);
    let disposition = format!("attachment; filename=\"{}.csv\"", message.message_id());
    let export = Export {
        walk: Walk::after(store.state.clone(), message.clone(), Address::default()),
        viewer: Viewer::new(call, message.vasp_id()),
        wanted: wanted_status(call)?,
        lanes: call.api.vitals.lanes(store).await?,
        message,
    };
    let header = stream::iter([Ok(Bytes::from_static(HEADER.as_bytes()))]);
    let rows = stream::try_unfold(export, Export::next_block);
    let mut response = answer::stream("text/csv; charset=utf-8", header.chain(rows));
    let header = disposition
        .parse()
        .ok()
        .map(|value| (CONTENT_DISPOSITION, value));
    response.headers_mut().extend(header);
    Ok(response)
}

impl Export {
    async fn next_block(mut self) -> io::Result<Option<(Bytes, Self)>> {
        // The embedded store answers at once, so nothing else would let other tasks run.
        tokio::task::yield_now().await;
        let standings = self.walk.next().await.map_err(io::Error::other)?;
        if standings.is_empty() {
            return Ok(None);
        }
        let story = Story::new(&self.viewer, &self.message, &self.lanes);
        let mut writer = csv::WriterBuilder::new()
            .terminator(csv::Terminator::CRLF)
            .from_writer(Vec::new());
        for standing in &standings {
            if self
                .wanted
                .is_none_or(|status| status == standing.slot.status)
            {
                writer.write_record(
                    row(&story, standing).map(|cell| inert(cell.unwrap_or_default())),
                )?;
            }
        }
        let block = writer.into_inner().map_err(|error| error.into_error())?;
        Ok(Some((block.into(), self)))
    }
}

fn row(story: &Story<'_>, standing: &Standing) -> [Option<String>; 10] {
    let slot = &standing.slot;
    let read_at = slot
        .read_at
        .filter(|_| slot.read_status == Some(ReadStatus::Read));
    [
        Some(story.viewer.show(&standing.address)),
        Some(slot.status.name().into()),
        slot.reason.name(),
        Some(story.explanation(standing)),
        story.waiting_for(standing),
        story.link(standing),
        Some(slot.notifications.to_string()),
        slot.notification_time().and_then(time),
        slot.changed_at.and_then(time),
        read_at.and_then(time),
    ]
}

/// Keeps a spreadsheet from taking a cell for a formula, also where it splits at `;` or a tab.
fn inert(mut cell: String) -> String {
    let splits = |character: char| character == ';' || character.is_control();
    if cell.contains(splits) {
        cell = cell.replace(splits, " ");
    }
    if cell.trim_start().starts_with(['=', '+', '-', '@']) {
        cell.insert(0, '\'');
    }
    cell
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_can_be_a_formula() {
        for (cell, written) in [
            ("+447700900001", "'+447700900001"),
            ("=1+1@example.net", "'=1+1@example.net"),
            ("\t@SUM(A1)", "' @SUM(A1)"),
            ("said: x;=1\r\n-2", "said: x =1  -2"),
            ("a-b@example.net", "a-b@example.net"),
        ] {
            assert_eq!(inert(cell.into()), written);
        }
    }
}
