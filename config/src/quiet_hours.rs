//! A daily span of local time in which a VASP's messages are not notified.

use jiff::{Timestamp, civil::Time, tz::TimeZone};
use mmsc_proto::MessageClass;
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(try_from = "Table")]
pub struct QuietHours {
    from: Time,
    to: Time,
    time_zone: TimeZone,
    /// Empty for all.
    classes: Vec<MessageClass>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    from: String,
    to: String,
    time_zone: String,
    #[serde(default)]
    classes: Vec<String>,
}

impl TryFrom<Table> for QuietHours {
    type Error = String;

    fn try_from(table: Table) -> Result<Self, String> {
        let class = |name: &String| {
            MessageClass::from_str_name(&format!("MESSAGE_CLASS_{}", name.trim().to_uppercase()))
                .ok_or_else(|| {
                    format!("`{name}` is not personal, informational, advertisement, auto or uicc")
                })
        };
        let zone = table.time_zone.trim();
        let hours = Self {
            from: time_of_day(&table.from)?,
            to: time_of_day(&table.to)?,
            time_zone: TimeZone::get(zone)
                .map_err(|_| format!("`{zone}` is not a time zone such as \"Europe/London\""))?,
            classes: table.classes.iter().map(class).collect::<Result<_, _>>()?,
        };
        if hours.from == hours.to {
            return Err("quiet hours must end at another time than they begin".into());
        }
        Ok(hours)
    }
}

fn time_of_day(text: &str) -> Result<Time, String> {
    let fields: Result<Vec<i8>, _> = text.trim().split(':').map(str::parse).collect();
    let time = match fields.as_deref() {
        Ok([24, 0]) => Some(Time::midnight()),
        Ok(&[hour, minute]) => Time::new(hour, minute, 0, 0).ok(),
        Ok(&[hour, minute, second]) => Time::new(hour, minute, second, 0).ok(),
        _ => None,
    };
    time.ok_or_else(|| format!("`{text}` is not a time of day such as \"21:00\""))
}

impl QuietHours {
    pub fn apply_to(&self, class: MessageClass) -> bool {
        self.classes.is_empty() || self.classes.contains(&class)
    }

    /// The start and end of the span that `now` is in, or else of the next, in Unix seconds.
    pub fn next_span(&self, now: u64) -> Option<(u64, u64)> {
        let now = Timestamp::from_second(now.try_into().ok()?).ok()?;
        let mut day = self.time_zone.to_datetime(now).date().yesterday().ok()?;
        loop {
            let next_day = day.tomorrow().ok()?;
            let last_day = if self.to > self.from { day } else { next_day };
            let end = self
                .time_zone
                .to_timestamp(last_day.to_datetime(self.to))
                .ok()?;
            if end > now {
                let start = self
                    .time_zone
                    .to_timestamp(day.to_datetime(self.from))
                    .ok()?;
                return Some((start.as_second().max(0) as u64, end.as_second() as u64));
            }
            day = next_day;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hours(from: &str, to: &str, time_zone: &str) -> Result<QuietHours, String> {
        let [from, to, time_zone] = [from, to, time_zone].map(str::to_owned);
        Table {
            from,
            to,
            time_zone,
            classes: vec!["Advertisement".into()],
        }
        .try_into()
    }

    fn at(text: &str) -> u64 {
        text.parse::<Timestamp>().unwrap().as_second() as u64
    }

    #[test]
    fn a_night_follows_the_local_clock_across_its_change() {
        let night = hours("21:00", "8:00", "europe/london").unwrap();
        let span = Some((at("2027-03-27T21:00Z"), at("2027-03-28T07:00Z")));
        for now in [
            "2027-03-27T08:00Z",
            "2027-03-27T21:00Z",
            "2027-03-28T06:59:59Z",
        ] {
            assert_eq!(night.next_span(at(now)), span, "{now}");
        }
        let next = Some((at("2027-03-28T20:00Z"), at("2027-03-29T07:00Z")));
        assert_eq!(night.next_span(at("2027-03-28T07:00Z")), next);
        assert!(night.apply_to(MessageClass::Advertisement));
        assert!(!night.apply_to(MessageClass::Personal));
    }

    #[test]
    fn a_span_may_lie_within_a_day() {
        let noon = hours("12:00", "14:00", "Asia/Tokyo").unwrap();
        let span = Some((at("2027-01-02T03:00Z"), at("2027-01-02T05:00Z")));
        assert_eq!(noon.next_span(at("2027-01-01T05:00Z")), span);
    }

    #[test]
    fn bad_values_are_named() {
        assert!(hours("9pm", "8:00", "UTC").unwrap_err().contains("`9pm`"));
        assert!(
            hours("21:00", "8:00", "London")
                .unwrap_err()
                .contains("`London`")
        );
        assert!(
            hours("24:00", "0:00", "UTC")
                .unwrap_err()
                .contains("another time")
        );
    }
}
