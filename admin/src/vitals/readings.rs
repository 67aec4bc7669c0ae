//! What this process has counted, read from its own page of metrics.

use std::time::Instant;

use foldhash::HashMap;
use mmsc_proto::{Lane, LaneVitals, Rates};

pub(super) struct Reading {
    at: Instant,
    totals: Rates,
    lanes: HashMap<Lane, LaneReading>,
}

#[derive(Default)]
struct LaneReading {
    sent: f64,
    waiting: f64,
    oldest_seconds: f64,
}

struct Series<'a> {
    name: &'a str,
    labels: &'a str,
    value: f64,
}

impl<'a> Series<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (series, value) = line.rsplit_once(' ')?;
        let (name, labels) = series.split_once('{').unwrap_or((series, ""));
        let value = value.parse().ok()?;
        Some(Self {
            name,
            labels,
            value,
        })
    }

    fn label(&self, wanted: &str) -> Option<String> {
        let mut rest = self.labels;
        loop {
            let (name, quoted) = rest.split_once("=\"")?;
            let (mut value, mut characters) = (String::new(), quoted.chars());
            loop {
                match characters.next()? {
                    '"' => break,
                    '\\' => value.push(characters.next()?),
                    character => value.push(character),
                }
            }
            if name.trim_start_matches(',') == wanted {
                return Some(value);
            }
            rest = characters.as_str();
        }
    }

    fn lane(&self) -> Option<Lane> {
        let label = self.label("lane")?;
        Some(match label.split_once(':') {
            Some(("link", name)) => Lane::link(name),
            Some((_, vasp_id)) => Lane::callback(vasp_id),
            None => Lane::charging(),
        })
    }
}

impl Reading {
    pub(super) fn new(page: &str, at: Instant) -> Self {
        let mut reading = Self {
            at,
            totals: Rates::default(),
            lanes: HashMap::default(),
        };
        for series in page.lines().filter_map(Series::parse) {
            reading.add(&series);
        }
        reading
    }

    fn add(&mut self, series: &Series) -> Option<()> {
        let is_sent = || series.label("verdict").is_some_and(|word| word == "sent");
        let total = match series.name {
            "mmsc_messages_accepted_total" | "mmsc_mm1_messages_accepted_total" => {
                &mut self.totals.accepted
            }
            "mmsc_smtp_received_total"
                if series.label("kind")? == "message" && series.label("result")? == "accepted" =>
            {
                &mut self.totals.accepted
            }
            "mmsc_recipients_total" if series.label("status")? == "retrieved" => {
                &mut self.totals.retrieved
            }
            "mmsc_link_tasks_total" if is_sent() => {
                self.totals.notified += series.value;
                &mut self.lane(Lane::link(series.label("link")?)).sent
            }
            "mmsc_callback_tasks_total" if is_sent() => {
                self.totals.reported += series.value;
                &mut self.lane(Lane::callback(series.label("vasp")?)).sent
            }
            "mmsc_waiting_tasks" => &mut self.lane(series.lane()?).waiting,
            "mmsc_waiting_age_seconds" => &mut self.lane(series.lane()?).oldest_seconds,
            _ => return None,
        };
        *total += series.value;
        Some(())
    }

    fn lane(&mut self, lane: Lane) -> &mut LaneReading {
        self.lanes.entry(lane).or_default()
    }

    pub(super) fn since(&self, earlier: &Self) -> (Rates, Vec<LaneVitals>) {
        let seconds = (self.at - earlier.at).as_secs_f64().max(0.001);
        let rate = |now: f64, before: f64| (now - before).max(0.0) / seconds;
        let of = |total: fn(&Rates) -> f64| rate(total(&self.totals), total(&earlier.totals));
        let rates = Rates {
            accepted: of(|totals| totals.accepted),
            notified: of(|totals| totals.notified),
            retrieved: of(|totals| totals.retrieved),
            reported: of(|totals| totals.reported),
        };
        let vitals = |(lane, reading): (&Lane, &LaneReading)| LaneVitals {
            lane: Some(lane.clone()),
            sent_per_second: rate(
                reading.sent,
                earlier.lanes.get(lane).map_or(0.0, |before| before.sent),
            ),
            waiting: reading.waiting as u64,
            oldest_seconds: reading.oldest_seconds as u64,
            ..LaneVitals::default()
        };
        (rates, self.lanes.iter().map(vitals).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn rates_are_the_growth_of_counters_whatever_their_labels_hold() {
        let page = |count: u32| {
            format!(
                "# HELP mmsc_link_tasks_total Tasks 7\n\
                 mmsc_link_tasks_total{{link=\"a\\\",b\",verdict=\"sent\"}} {count}\n\
                 mmsc_link_tasks_total{{link=\"a\\\",b\",verdict=\"failed\"}} {count}\n\
                 mmsc_waiting_tasks{{lane=\"link:a\\\",b\"}} 9\n\
                 mmsc_messages_accepted_total{{vasp=\"x\"}} {count}\n\
                 mmsc_messages_accepted_total{{vasp=\"y\"}} {count}\n"
            )
        };
        let start = Instant::now();
        let later = Reading::new(&page(30), start + Duration::from_secs(2));
        let (rates, lanes) = later.since(&Reading::new(&page(10), start));
        assert_eq!((rates.accepted, rates.retrieved), (20.0, 0.0));
        let lane = LaneVitals {
            lane: Some(Lane::link("a\",b")),
            sent_per_second: 10.0,
            waiting: 9,
            ..LaneVitals::default()
        };
        assert_eq!(lanes, [lane]);
    }
}
