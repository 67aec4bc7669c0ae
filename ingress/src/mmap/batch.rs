//! A batch, which is read, carried out and answered at the same time.
//!
//! Requests of one kind run side by side and so share their commits. Their results keep the order
//! of the requests, and a request of another kind waits for those before it.

use std::time::Duration;

use futures_util::{StreamExt, stream::FuturesOrdered};
use hyper::StatusCode;
use mmsc_proto::unix_seconds;
use mmsc_wire::mmap::{
    BatchReader, BatchStep, Cancel, Context, ErrorCode, Failure, Payload, Request, Writer,
    split_ref,
};
use prost::Message as _;
use tokio::time::{Instant, sleep};

use super::{
    Responder,
    application::LINKED_SUBMITS_AT_ONCE,
    call::Call,
    fault::Fault,
    identify::Entrant,
    outcome::{self, Outcome},
    spool::Spool,
    submit::has_links,
};
use crate::{
    STORE_PATIENCE,
    http::{Upload, streamed},
    vasp::Endpoint,
};

const BATCH: &str = "Batch";
/// No further request is begun while those in hand have this many bytes.
const WINDOW_BYTES: usize = 1 << 20;
const PAUSE_WHEN_BUSY: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Submit,
    Query,
    Cancel,
    /// Changes nothing that another request could see.
    Inert,
    /// Its result may depend on the one before it, of whatever kind.
    Alone,
}

struct Item {
    reference: Option<u32>,
    payload: Result<Payload, Failure>,
    /// Of the input that was read since the item before it.
    size_bytes: usize,
}

impl Item {
    fn kind(&self) -> Kind {
        match &self.payload {
            Ok(Payload::Request(Request::Submit(_))) => Kind::Submit,
            Ok(Payload::Request(Request::Query(_))) => Kind::Query,
            // Those of single destinations would race for their campaign's record.
            Ok(Payload::Request(Request::Cancel(Cancel::ByReference { message_ref, .. })))
                if !matches!(split_ref(message_ref), Some((_, Some(_)))) =>
            {
                Kind::Cancel
            }
            Ok(Payload::Request(_)) => Kind::Alone,
            _ => Kind::Inert,
        }
    }
}

/// Keeps a batch from crowding out itself, or the VASP's other submits with links.
fn least_weight(payload: &Result<Payload, Failure>) -> usize {
    let Ok(Payload::Request(Request::Submit(submit))) = payload else {
        return 0;
    };
    // Each request has its own copy of the part headers of an attachment.
    let copied_bytes = submit.message.encoded_len();
    match has_links(submit) {
        true => copied_bytes.max(2 * WINDOW_BYTES / LINKED_SUBMITS_AT_ONCE),
        false => copied_bytes,
    }
}

/// The document, as far as it has come.
struct Input<'a, 'u> {
    reader: BatchReader,
    upload: &'a mut Upload<'u>,
    unclaimed_bytes: usize,
}

impl Input<'_, '_> {
    /// Never gives [`BatchStep::NeedsInput`]. Nothing is lost if the future is dropped.
    async fn next(&mut self, held_bytes: usize) -> Result<BatchStep, Fault> {
        loop {
            match self.reader.read(unix_seconds())? {
                BatchStep::NeedsInput => {}
                step => return Ok(step),
            }
            // The reader limits each request, but drops what lies between them.
            let limit = self.upload.size_limit();
            if self.unclaimed_bytes / 2 > limit.bytes() {
                let cause =
                    format!("no request has come within twice limits.request_size ({limit})");
                return Err(Fault(ErrorCode::LimitExceeded, cause));
            }
            let slice = self
                .upload
                .next_of_stream(held_bytes + self.unclaimed_bytes)
                .await?;
            match slice {
                Some(slice) => {
                    self.unclaimed_bytes += slice.len();
                    self.reader.push(&slice);
                }
                None => self.reader.end(),
            }
        }
    }
}

impl Endpoint {
    pub(super) async fn serve_batch(
        &self,
        reader: BatchReader,
        upload: &mut Upload<'_>,
        entrant: Entrant<'_>,
        responder: Responder,
    ) {
        let (vasp, mut context) = (&entrant.account.vasp.id, Context::default());
        let mut input = Input {
            reader,
            upload,
            unclaimed_bytes: 0,
        };
        let entered = match input.next(0).await {
            Ok(BatchStep::Context(given, credentials)) => {
                context = given;
                self.enter(entrant, context.clone(), credentials, false)
                    .await
            }
            Ok(_) => Err(Fault(
                ErrorCode::Malformed,
                "a Batch begins with an ApplicationContext".into(),
            )),
            Err(fault) => Err(fault),
        };
        match entered {
            Ok(call) => call.run_batch(input.reader, input.upload, responder).await,
            Err(fault) => responder.answer(&context, &Outcome::of(vasp, BATCH, Err(fault))),
        }
    }
}

impl Call<'_> {
    pub(super) async fn run_batch(
        &self,
        reader: BatchReader,
        upload: &mut Upload<'_>,
        responder: Responder,
    ) {
        let (spool, pieces) = Spool::new(self.endpoint.config.mmap.batch_spool.bytes());
        responder.send(streamed(
            StatusCode::OK,
            self.context.binding.content_type(),
            pieces,
        ));
        let mut writer = Writer::batch(&self.context);
        let mut input = Input {
            reader,
            upload,
            unclaimed_bytes: 0,
        };
        spool.push(&writer.take()).await;
        let ending = self.run_items(&mut input, &mut writer, &spool).await;
        let outcome = Outcome::of(&self.vasp().id, BATCH, ending.map(|()| Outcome::DONE));
        if outcome.is_error() {
            outcome.write(&mut writer, None);
        }
        spool.push(&writer.finish()).await;
    }

    /// An error says why the rest was not read. What was begun before it is finished.
    async fn run_items(
        &self,
        input: &mut Input<'_, '_>,
        writer: &mut Writer,
        spool: &Spool,
    ) -> Result<(), Fault> {
        let settings = &self.endpoint.config.mmap;
        let (mut running, mut running_kind) = (FuturesOrdered::new(), Kind::Inert);
        let (mut next, mut ending) = (None::<Item>, None);
        let (mut held_bytes, mut count) = (0, 0);
        loop {
            let may_begin = |item: &mut Item| {
                running.is_empty()
                    || item.kind() == Kind::Inert
                    || item.kind() == running_kind && running_kind != Kind::Alone
            };
            if let Some(item) = next.take_if(may_begin) {
                if item.kind() != Kind::Inert {
                    running_kind = item.kind();
                }
                running.push_back(self.run_item(item));
            }
            let has_room =
                running.len() < settings.batch_concurrency.get() && held_bytes < WINDOW_BYTES;
            let reads_on = ending.is_none() && next.is_none() && has_room;
            tokio::select! {
                biased;
                step = input.next(held_bytes), if reads_on => match step {
                    Ok(BatchStep::Item { .. }) if count == settings.batch_requests.get() => {
                        let cause = format!("the batch has more requests than mmap.batch_requests ({count})");
                        ending = Some(Err(Fault(ErrorCode::LimitExceeded, cause)));
                    }
                    Ok(BatchStep::Item { reference, payload }) => {
                        let size_bytes = std::mem::take(&mut input.unclaimed_bytes).max(least_weight(&payload));
                        (held_bytes, count) = (held_bytes + size_bytes, count + 1);
                        next = Some(Item { reference, payload, size_bytes });
                    }
                    Ok(BatchStep::End) => ending = Some(Ok(())),
                    Ok(BatchStep::Context(..) | BatchStep::NeedsInput) => {}
                    Err(fault) => ending = Some(Err(fault)),
                },
                Some((reference, size_bytes, outcome)) = running.next() => {
                    held_bytes -= size_bytes;
                    outcome.write(writer, reference);
                    if !spool.push(&writer.take()).await {
                        let cause = "the client has gone";
                        (next, ending) = (None, Some(Err(Fault(ErrorCode::Unavailable, cause.into()))));
                    }
                }
                else => return ending.unwrap_or(Ok(())),
            }
        }
    }

    async fn run_item(&self, item: Item) -> (Option<u32>, usize, Outcome) {
        let name = outcome::name(&item.payload);
        let result = match item.payload {
            // The draft ends every batch with one, although it has no session.
            Ok(Payload::Request(Request::Unbind)) if self.bound.is_none() => Ok(Outcome::DONE),
            Ok(Payload::Request(request)) => match self.await_welcome(&request).await {
                Ok(()) => self.perform(request, item.reference).await,
                Err(fault) => Err(fault),
            },
            Ok(Payload::Response(response)) => {
                self.take_response(None, item.reference, response).await
            }
            Ok(Payload::Batch(_)) => Err(Fault(
                ErrorCode::Malformed,
                "a batch is inside a batch".into(),
            )),
            Err(failure) => Err(failure.into()),
        };
        (
            item.reference,
            item.size_bytes,
            Outcome::of(&self.vasp().id, name, result),
        )
    }

    /// A batch goes at the VASP's rate, and waits for a while for a backlog to clear.
    async fn await_welcome(&self, request: &Request) -> Result<(), Fault> {
        let deadline = Instant::now() + STORE_PATIENCE;
        loop {
            match self.welcome(request).await {
                Err(Fault(ErrorCode::Throttled, _)) => {}
                Err(_) if Instant::now() < deadline => {}
                result => return result,
            }
            sleep(PAUSE_WHEN_BUSY).await;
        }
    }
}
