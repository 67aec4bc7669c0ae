//! Takes a file of addresses, for a list, for opt-outs or for the subscriber table.
//!
//! All of the file is read and sorted before any of it is stored. So an upload that breaks off, or
//! whose last line shows a fault, changes nothing.

mod intake;
mod report;
mod sorter;

use std::sync::Arc;

use hyper::{
    StatusCode,
    header::{CONTENT_TYPE, RETRY_AFTER},
    http::request::Parts,
};
use mmsc_config::Config;
use mmsc_control::notices;
use mmsc_store::{State, Store, StoreError};
use parking_lot::Mutex;
use serde_json::{Map, Value};
use tokio::sync::OwnedSemaphorePermit;

pub(crate) use self::sorter::Distinct;
use self::{
    intake::{Intake, disk_failed},
    report::Report,
    sorter::Merge,
};
use crate::{
    addresses::{AddressReader, Need, Rejection},
    answer::{Answer, Refusal, ok},
    call::Call,
    metrics::{count_upload, count_upload_rows},
};

/// At a time, in one process.
pub(crate) const MOST_UPLOADS: usize = 4;
/// Few enough that a submit which shares their sync is not held up.
const ROWS_PER_COMMIT: usize = 2048;

type Fields = Map<String, Value>;

#[derive(Clone, Copy)]
pub(crate) struct Kind {
    /// In metrics and in the log.
    pub name: &'static str,
    pub need: Need,
    /// The headers of up to four further columns.
    pub facts: &'static [&'static str],
    /// Reads the cell in one of them, which is given by its position in `facts`.
    pub read_fact: fn(&Config, usize, &str) -> Result<Option<u16>, Rejection>,
}

impl Kind {
    pub(crate) const fn of_addresses(name: &'static str, need: Need) -> Self {
        Self {
            name,
            need,
            facts: &[],
            read_fact: |_, _, _| Ok(None),
        }
    }
}

/// A file that has been read, and whose rows are yet to be stored.
pub(crate) struct Upload {
    kind: Kind,
    store: Store,
    /// Lent to a blocking thread for each block of rows.
    rows: Arc<Mutex<(Merge, Report)>>,
    _place: OwnedSemaphorePermit,
}

/// Reads the file, and answers with what `store` makes of it.
pub(crate) async fn serve<F>(
    call: &mut Call<'_>,
    kind: Kind,
    vasp_id: &str,
    store: impl FnOnce(Upload) -> F,
) -> Answer
where
    F: Future<Output = Result<Fields, Refusal>> + Send + 'static,
{
    let result = match receive(call, kind, vasp_id).await {
        // In a task of its own, so that a client which gives up waiting leaves nothing half done.
        Ok(upload) => match tokio::spawn(store(upload)).await {
            Ok(result) => result,
            Err(error) => Err(Refusal::unavailable(error)),
        },
        Err(refusal) => Err(refusal),
    };
    if let Err(refusal) = &result {
        tracing::info!(kind = kind.name, cause = ?refusal.cause, "upload refused");
        let is_ours = refusal.status.is_server_error();
        count_upload(kind.name, if is_ours { "failed" } else { "refused" });
    }
    let fields = result?;
    let count = |name| format!("{} {name}", fields.get(name).unwrap_or(&Value::Null));
    call.note(["accepted", "duplicates", "rejected"].map(count).join(", "));
    ok(fields)
}

async fn receive(call: &mut Call<'_>, kind: Kind, vasp_id: &str) -> Result<Upload, Refusal> {
    let (api, column) = (call.api, call.query("column").map(str::to_owned));
    check_type(call.head)?;
    let place = api.uploads.clone().try_acquire_owned().ok();
    // The last place is kept for the operator, whose opt-outs must not wait for VASPs' lists.
    let is_allowed = call.caller.vasp().is_none() || api.uploads.available_permits() > 0;
    let place = place.filter(|_| is_allowed).ok_or_else(|| {
        let running = MOST_UPLOADS - api.uploads.available_permits();
        Refusal::unavailable(format!("{running} uploads are running already"))
            .with_header(RETRY_AFTER, "5")
    })?;
    let addresses = AddressReader::new(api, vasp_id, kind.need).used_by(call.caller);
    let mut intake = Box::new(Intake::new(api.config.clone(), addresses, kind, column));
    loop {
        // Also stops an upload that would fill the disk.
        api.store.readiness()?;
        let block = call.body.block().await?;
        if block.is_empty() {
            break;
        }
        intake = blocking(move || intake.push(&block).map(|()| intake)).await?;
    }
    Ok(Upload {
        kind,
        store: api.store.clone(),
        rows: Arc::new(Mutex::new(blocking(move || intake.finish()).await?)),
        _place: place,
    })
}

fn check_type(head: &Parts) -> Result<(), Refusal> {
    let media_type = head.headers.get(CONTENT_TYPE);
    let start = media_type.and_then(|value| value.as_bytes().get(..10));
    if start.is_some_and(|start| start.eq_ignore_ascii_case(b"multipart/")) {
        let cause = "send the file itself as the body and not in a form: with curl, use -T FILE";
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause));
    }
    Ok(())
}

impl Upload {
    /// Up to `most` further addresses, in ascending order, or `None` at the end.
    pub(crate) async fn next(&mut self, most: usize) -> Result<Option<Vec<Distinct>>, Refusal> {
        self.store.readiness()?;
        let shared = self.rows.clone();
        blocking(move || {
            let ((merge, report), mut rows) = (&mut *shared.lock(), Vec::new());
            while rows.len() < most {
                let next = merge.next(|line, first_line| report.repeat(line, first_line));
                let Some(row) = next.map_err(disk_failed)? else {
                    break;
                };
                rows.push(row);
            }
            Ok((!rows.is_empty()).then_some(rows))
        })
        .await
    }

    /// Writes the rows block by block, and has the dispatchers look again at what they hold.
    pub(crate) async fn import<F>(
        mut self,
        write: impl Fn(State, Vec<Distinct>) -> F + Sync,
    ) -> Result<Fields, Refusal>
    where
        F: Future<Output = Result<(), StoreError>>,
    {
        let state = self.store.state.clone();
        let written = async {
            while let Some(rows) = self.next(ROWS_PER_COMMIT).await? {
                write(state.clone(), rows).await?;
            }
            Ok::<(), Refusal>(())
        };
        let written = written.await;
        let announced = notices::announce_import(&state).await;
        if let Err(refusal) = written.and(announced.map_err(Refusal::from)) {
            let cause = format!(
                "{}. Some rows may be stored: send the file again",
                refusal.cause
            );
            return Err(Refusal::unavailable(cause));
        }
        Ok(self.conclude(Fields::new()))
    }

    /// Once all rows are stored: counts them, and adds the report to `fields`.
    pub(crate) fn conclude(self, mut fields: Fields) -> Fields {
        let (kind, report) = (self.kind.name, std::mem::take(&mut self.rows.lock().1));
        let (accepted, duplicate, rejected) =
            (report.accepted(), report.duplicates, report.rejected);
        tracing::info!(kind, accepted, duplicate, rejected, "upload stored");
        count_upload(kind, "stored");
        count_upload_rows(kind, "accepted", accepted);
        count_upload_rows(kind, "duplicate", duplicate);
        count_upload_rows(kind, "rejected", rejected);
        fields.extend(report.into_fields());
        fields
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(Refusal::unavailable)?
}
