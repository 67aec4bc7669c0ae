//! SMTP, at each limit and one past it.

use super::padded;
use crate::{
    harness::Setup,
    smtp::{Exchange, MAIL, local},
    support::assert_contains,
};

const ANN: &str = "<ann@example.org>";

/// Lines that take so many bytes on the wire, with the line end that `send` adds to the last.
fn lines(start: &str, size_bytes: usize) -> String {
    let line = padded(start, 98, "x") + "\n";
    let count = size_bytes / 100 - 1;
    line.repeat(count) + &padded(start, size_bytes - 100 * count - 2, "x")
}

fn multipart(level: usize, parts: &[String]) -> String {
    let parts: String = parts
        .iter()
        .map(|part| format!("--{level}b\n{part}\n"))
        .collect();
    format!("Content-Type: multipart/mixed; boundary={level}b\n\n{parts}--{level}b--")
}

#[tokio::test]
async fn each_limit_of_a_message_or_a_command() {
    let setup = Setup::new()
        .set("limits.request_size", 20_000)
        .set("limits.content_size", 15_000)
        .set("limits.parts", 4)
        .set("limits.mime_depth", 3)
        .set("smtp.line_length", 1000)
        .set("smtp.header_size", 8000);
    let exchange = Exchange::start(setup, "").await;
    let (mut client, to) = (exchange.client(MAIL).await, local(1));
    let hello = || "\nhello".to_owned();
    #[rustfmt::skip]
    let cases: [(&dyn Fn(usize) -> String, _, _, _); 8] = [
        (&|size| lines("A:", 6000) + "\n\n" + &lines("", size - 6002), 20_000, "552", "limits.request_size"),
        (&|size| "\n".to_owned() + &lines("", size), 15_000, "552", "limits.content_size"),
        (&|size| padded("\n", size - 1, "x"), 1000, "554", "smtp.line_length"),
        (&|size| lines("A:", size) + "\n\nhello", 8000, "552", "smtp.header_size"),
        (&|count| "A: b\n".repeat(count) + "\nhello", 1000, "552", "headers than the limit of 1000"),
        (&|count| "Received: by a.example\n".repeat(count) + "\nhello", 29, "554", "smtp.hops"),
        (&|count| multipart(0, &vec![hello(); count]), 4, "552", "limits.parts"),
        (&|depth| (0..depth).fold(hello(), |inner, level| multipart(level, &[inner])), 3, "552", "limits.mime_depth"),
    ];
    for (text_of, limit, code, cause) in cases {
        client.send(ANN, &[&to], &text_of(limit), "250").await;
        assert_contains(
            &client.send(ANN, &[&to], &text_of(limit + 1), code).await,
            cause,
        );
    }

    let letters = |count: usize| "x".repeat(count);
    #[rustfmt::skip]
    let cases: [(&dyn Fn(usize) -> String, _, _, _); 3] = [
        (&|size| padded("NOOP", size - 2, ""), 1000, "500", "smtp.line_length"),
        (&|size| format!("MAIL FROM:{ANN} SIZE={size}"), 20_000, "552", "limits.request_size"),
        (&|size| format!("MAIL FROM:{ANN} ENVID={}", letters(size)), 100, "501", "100 bytes"),
    ];
    for (command_of, limit, code, cause) in cases {
        assert_contains(&client.say(&command_of(limit + 1), code).await, cause);
        client.say(&command_of(limit), "250").await;
        client.say("RSET", "250").await;
    }
    client.say(&format!("MAIL FROM:{ANN}"), "250").await;
    for (size, code) in [
        (256, "250"),
        (
            257,
            "501 5.5.4 The parameter ORCPT is wrong, or longer than 256",
        ),
    ] {
        client
            .say(
                &format!("RCPT TO:{to} ORCPT=rfc822;{}", letters(size)),
                code,
            )
            .await;
    }

    let mut muddled = exchange.client(MAIL).await;
    for _ in 0..19 {
        muddled.say("WHAT", "500").await;
    }
    muddled.say("NOOP", "250").await;
    muddled.say("WHAT", "500").await;
    assert_contains(&muddled.expect("421").await, "the limit is 20");
}
