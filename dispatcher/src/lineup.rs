//! The crews that the configuration calls for, and how they follow a reload.
//!
//! Every sender is built again from the new configuration. Where the lane's own table is the same,
//! the new sender takes over the running one's lane and connections. Any other crew is dismissed,
//! and the router releases what it hands back to whichever lane is right by then.

use std::{num::NonZeroU32, sync::Arc, time::Duration};

use mmsc_config::{Config, Live};
use mmsc_control::lanes::Board;
use mmsc_proto::{Lane as LaneName, LaneKind, hash::HashMap};

use crate::{
    crew::{Base, Crew, Routine},
    http::HttpSender,
    lane::{Lane, Rate, lease_tokens},
    lanes::Lanes,
    meters::LaneMeters,
    plan::{Plan, PlannedLane, Sender},
    screening::Screening,
    smpp::SmppSender,
    smtp::SmtpSender,
    work::{Ticket, Work},
};

pub struct Lineup {
    base: Base,
    pub config: Arc<Config>,
    posts: HashMap<LaneName, Post>,
    /// Those that are dismissed and may still be draining.
    leaving: HashMap<LaneName, Post>,
    /// Holds the work of lanes that are not configured.
    spare: Crew,
    unconfigured: Arc<Lane>,
    pub lanes: Arc<Lanes>,
    screening: Option<Screening>,
    /// Those of screening too.
    pub every_lane: Live<Vec<Arc<Lane>>>,
    /// For the caller to spawn.
    pub started: Vec<Routine>,
}

/// The crew of one link, one callback or charging.
struct Post {
    crew: Crew,
    lane: Arc<Lane>,
    /// What the lane was made with.
    pace: (Option<NonZeroU32>, Duration),
    /// `None` for a sender that has no connections to keep.
    seat: Option<Seat>,
}

/// Where a running sender finds its successor.
enum Seat {
    Smpp(Live<SmppSender>),
    Http(Live<HttpSender>),
    Smtp(Live<SmtpSender>),
}

impl Lineup {
    pub fn new(base: Base, plan: Plan) -> Self {
        let mut spare = Crew::default();
        let unconfigured = spare.add_waiting_room(&base, LaneMeters::unconfigured());
        let mut lineup = Self {
            config: base.config.get(),
            posts: HashMap::default(),
            leaving: HashMap::default(),
            started: vec![spare.start(&base, None)],
            spare,
            lanes: Arc::new(Lanes::new(HashMap::default(), unconfigured.clone())),
            unconfigured,
            screening: None,
            every_lane: Live::new(Vec::new()),
            base,
        };
        lineup.follow(lineup.config.clone(), plan);
        lineup
    }

    pub fn follow(&mut self, config: Arc<Config>, plan: Plan) {
        self.base.config.set(config.clone());
        let earlier = std::mem::replace(&mut self.config, config);
        let mut running = std::mem::take(&mut self.posts);
        self.leaving
            .retain(|_, post| !post.crew.ended.is_cancelled());
        for planned in plan.lanes {
            let name = planned.name.clone();
            let post = match running.remove(&name) {
                Some(post) if post.can_keep(&planned, &self.config, &earlier) => {
                    post.seat_successor(planned.sender);
                    post
                }
                outdated => {
                    outdated
                        .into_iter()
                        .for_each(|post| self.dismiss(name.clone(), post));
                    self.open(planned)
                }
            };
            self.posts.insert(name, post);
        }
        for (name, post) in running {
            self.dismiss(name, post);
        }
        let named = self
            .posts
            .iter()
            .map(|(name, post)| (name.clone(), post.lane.clone()));
        self.lanes = Arc::new(Lanes::new(named.collect(), self.unconfigured.clone()));

        let sources = (plan.directory, plan.porting);
        let outdated = self.screening.take();
        let mut screening = Screening::new(&self.base, &self.lanes, sources, outdated);
        self.started.push(screening.crew.start(&self.base, None));
        self.screening = Some(screening);
        let lanes = self.crews().flat_map(|crew| crew.lanes.iter().cloned());
        self.every_lane.set(lanes.collect::<Vec<_>>());
    }

    /// Notifications on links are screened first. The job's other tasks do not wait for that.
    pub fn distribute(&self, work: Arc<Work>) {
        let notifications = work.notifications().count();
        let is_screened = notifications > 0 && matches!(work.lane().kind, Some(LaneKind::Link(_)));
        let Some(screening) = self.screening.as_ref().filter(|_| is_screened) else {
            return self.lanes.of(&work).push(work);
        };
        if notifications < work.job.tasks.len() {
            let others = Ticket::all(&work).filter(|ticket| !ticket.is_notification());
            self.lanes
                .of(&work)
                .admit(others.map(|ticket| (ticket, None)));
        }
        screening.take(work);
    }

    /// Hands back the waiting tasks that may belong on another lane since a reload.
    pub fn hand_back_strays(&self, routes_differ: bool) {
        self.readmit(self.unconfigured.hand_back());
        for (name, post) in &self.posts {
            if routes_differ && matches!(name.kind, Some(LaneKind::Link(_))) {
                self.readmit(post.lane.hand_back());
            }
        }
    }

    pub fn board(&self) -> Board {
        self.base.board.clone()
    }

    pub fn dismiss_all(&self) {
        self.crews().for_each(Crew::dismiss);
    }

    fn readmit(&self, tickets: Vec<Ticket>) {
        for ticket in tickets {
            self.lanes.of(&ticket.work).admit([(ticket, None)]);
        }
    }

    fn crews(&self) -> impl Iterator<Item = &Crew> {
        let screening = self.screening.iter().map(|screening| &screening.crew);
        let posts = self.posts.values().map(|post| &post.crew);
        posts.chain(screening).chain([&self.spare])
    }

    fn dismiss(&mut self, name: LaneName, post: Post) {
        tracing::info!(lane = %name, "draining, since its settings have changed or gone");
        post.crew.dismiss();
        self.base.board.remove(&post.lane.health);
        self.leaving.insert(name, post);
    }

    fn open(&mut self, planned: PlannedLane) -> Post {
        let (base, mut crew) = (&self.base, Crew::default());
        let is_shared = self.config.cluster.is_some();
        let rate = planned.rate.map(|per_second| Rate {
            per_second,
            is_shared,
        });
        let name = planned.name.clone();
        let lane = crew.add_lane(base, name, rate, planned.longest_pause, planned.meters);
        base.board.add(planned.name.clone(), &lane.health);
        if let (true, Some(rate), Some(LaneKind::Link(name))) =
            (is_shared, planned.rate, planned.name.kind.clone())
        {
            let (lane, state) = (lane.clone(), base.store.state.clone());
            crew.add_timer(async move { lease_tokens(&lane, name, rate, state).await });
        }
        let (served, store, shutdown) = (lane.clone(), base.store.clone(), crew.shutdown.clone());
        let seat = match planned.sender {
            Sender::Smpp(sender) => {
                let live = Live::<SmppSender>::new(sender);
                crew.add_sender(SmppSender::run(
                    live.clone(),
                    base.config.clone(),
                    served,
                    store,
                    shutdown,
                ));
                Some(Seat::Smpp(live))
            }
            Sender::Http(sender) => {
                let live = Live::<HttpSender>::new(sender);
                let config = base.config.clone();
                crew.add_sender(HttpSender::run(
                    live.clone(),
                    config,
                    served,
                    store,
                    shutdown,
                ));
                Some(Seat::Http(live))
            }
            Sender::Smtp(sender) => {
                let live = Live::<SmtpSender>::new(sender);
                crew.add_sender(SmtpSender::run(live.clone(), served, store, shutdown));
                Some(Seat::Smtp(live))
            }
            Sender::Charging(sender) => {
                crew.add_sender(sender.run(served, shutdown));
                None
            }
        };
        let predecessor = self
            .leaving
            .remove(&planned.name)
            .map(|earlier| -> Routine {
                let (ended, outdated, lane) = (earlier.crew.ended, earlier.lane, lane.clone());
                Box::pin(async move {
                    ended.cancelled().await;
                    lane.admit(
                        outdated
                            .take_leftovers()
                            .into_iter()
                            .map(|ticket| (ticket, None)),
                    );
                })
            });
        self.started.push(crew.start(base, predecessor));
        Post {
            crew,
            lane,
            pace: (planned.rate, planned.longest_pause),
            seat,
        }
    }
}

impl Post {
    fn can_keep(&self, planned: &PlannedLane, config: &Config, earlier: &Config) -> bool {
        let table = match &planned.name.kind {
            Some(LaneKind::Link(name)) => ["link", name.as_str()],
            Some(LaneKind::Callback(vasp_id)) => ["vasp", vasp_id.as_str()],
            _ => return false,
        };
        let is_same_kind = matches!(
            (&self.seat, &planned.sender),
            (Some(Seat::Smpp(_)), Sender::Smpp(_))
                | (Some(Seat::Http(_)), Sender::Http(_))
                | (Some(Seat::Smtp(_)), Sender::Smtp(_))
        );
        is_same_kind
            && self.pace == (planned.rate, planned.longest_pause)
            && !config.differs(earlier, &table)
    }

    fn seat_successor(&self, sender: Sender) {
        match (&self.seat, sender) {
            (Some(Seat::Smpp(live)), Sender::Smpp(sender)) => live.set(sender),
            (Some(Seat::Http(live)), Sender::Http(sender)) => live.set(sender),
            (Some(Seat::Smtp(live)), Sender::Smtp(sender)) => live.set(sender),
            _ => {}
        }
    }
}
