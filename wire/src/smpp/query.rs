//! The body of a `query_sm_resp`.

use bytes::Buf;
use jiff::{civil::DateTime, tz::Offset};
use mmsc_proto::{NetworkError, SmsState, SmscAnswer};

use super::read_text;

pub fn read_query_answer(mut body: &[u8]) -> SmscAnswer {
    let mut answer = SmscAnswer::default();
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
