//! Where notifications go once screening has decided on them.

use std::sync::Arc;

use mmsc_config::{Config, Link};
use mmsc_control::sms;
use mmsc_proto::{LaneKind, Reason, Verdict};

use crate::{
    lane::Lane,
    lanes::Lanes,
    work::{Ruling, Ticket, Work},
};

#[derive(Clone)]
pub struct Onward {
    pub config: Arc<Config>,
    pub lanes: Arc<Lanes>,
    /// Where ENUM is asked, notifications go here first.
    pub porting: Option<Arc<Lane>>,
    /// Where incoming messages are stored, notifications go here before their link.
    pub mailbox: Option<Arc<Lane>>,
}

impl Onward {
    /// For a job that has only notifications, all of which may be sent.
    pub fn pass(&self, work: Arc<Work>) {
        let has_link = work.job.tasks.iter().any(|task| task.as_link);
        let is_plain = !has_link && !self.is_uncarried(&work);
        if self.mailbox.is_none() && self.porting.is_none() && is_plain {
            return self.lanes.of(&work).push(work);
        }
        self.admit(Ticket::all(&work).map(|ticket| (ticket, None)).collect());
    }

    /// The members of a list, and ported numbers, reach links that ingress has not looked at.
    fn is_uncarried(&self, work: &Work) -> bool {
        let (Some(sms), Some(LaneKind::Link(name))) = (&work.job.sms, &work.lane().kind) else {
            return false;
        };
        let link = self.config.link_named(name);
        link.is_some_and(|link| sms::carries(link, sms, work.headers().read_report).is_err())
    }

    fn leaves_by_smtp(&self, work: &Work) -> bool {
        matches!(&work.lane().kind, Some(LaneKind::Link(name)) if self.config.link_named(name).and_then(Link::smtp).is_some())
    }

    /// A task with a ruling ends with it, and the others are to be sent.
    pub fn admit(&self, mut tickets: Vec<(Ticket, Option<Ruling>)>) {
        if let (Some(porting), Some(table)) = (&self.porting, &self.config.porting) {
            let is_unrouted = |(ticket, ruling): &mut (Ticket, Option<Ruling>)| {
                let is_routed = ticket.is_routed || ticket.task().is_routed;
                ruling.is_none()
                    && !is_routed
                    && ticket.number().is_some_and(|number| table.covers(number))
            };
            porting.admit(tickets.extract_if(.., is_unrouted));
        }
        if let Some(mailbox) = &self.mailbox {
            let is_for_handset = |(ticket, ruling): &mut (Ticket, Option<Ruling>)| {
                ruling.is_none()
                    && ticket.work.job.sms.is_none()
                    && !self.leaves_by_smtp(&ticket.work)
            };
            mailbox.admit(tickets.extract_if(.., is_for_handset));
        }
        let mut tickets = tickets.into_iter().peekable();
        while let Some(work) = tickets.peek().map(|(ticket, _)| ticket.work.clone()) {
            let is_of_job = |(ticket, _): &(Ticket, _)| Arc::ptr_eq(&ticket.work, &work);
            let run = std::iter::from_fn(|| tickets.next_if(is_of_job));
            let refusal = self.is_uncarried(&work).then(|| Ruling {
                reason: Reason::SmsNotCarried,
                ..Verdict::Refused.into()
            });
            // A peer would get the whole message in place of the text with a link.
            let no_link = self
                .leaves_by_smtp(&work)
                .then(|| Ruling::withheld(Reason::None));
            let run = run.map(|(ticket, ruling)| {
                let no_link = no_link.filter(|_| ticket.task().as_link);
                (ticket, ruling.or(refusal).or(no_link))
            });
            self.lanes.of(&work).admit(run);
        }
    }
}
