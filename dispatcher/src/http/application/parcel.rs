//! A task with all that its DeliverRequest needs.

use bytes::Bytes;
use mmsc_control::AddressCoder;
use mmsc_store::Store;
use mmsc_wire::{
    Coder,
    mmap::{Deliveries, Incoming, Report},
};

use crate::{
    stored::ForVasp,
    work::{Attempt, Ticket},
};

pub struct Parcel<'a> {
    pub ticket: &'a Ticket,
    /// `None` for a report.
    message: Option<ForVasp<'a>>,
}

impl<'a> Parcel<'a> {
    /// An error is the result of the try.
    pub async fn load(ticket: &'a Ticket, store: &Store) -> Result<Self, Attempt> {
        let message = match ticket.is_notification() {
            true => Some(ForVasp::load(ticket, store).await?),
            false => None,
        };
        Ok(Self { ticket, message })
    }

    pub fn content_bytes(&self) -> usize {
        let bodies = self.message.iter().flat_map(|stored| &stored.bodies);
        bodies.map(Bytes::len).sum()
    }

    pub fn write(
        &self,
        document: &mut Deliveries,
        reference: Option<u32>,
        coder: Option<&AddressCoder>,
    ) {
        let code: Coder = &|address| Some(coder?.encode(address.as_number()?));
        let coder = coder.map(|_| code);
        match &self.message {
            Some(ForVasp {
                message,
                recipient,
                bodies,
            }) => {
                document.message(
                    reference,
                    &Incoming {
                        message,
                        recipient,
                        bodies,
                        coder,
                    },
                );
            }
            None => {
                let (job, task) = (&self.ticket.work.job, self.ticket.task());
                document.report(reference, &Report { job, task, coder });
            }
        }
    }
}
