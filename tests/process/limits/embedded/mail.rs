//! SMTP, at each limit and one past it.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::padded;
use crate::{
    harness::Setup,
    smtp::{Exchange, MAIL, STRANGER, local},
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

    // The parser has a limit of its own, two bytes further on.
    let mailbox = |size: usize| format!("<{}@example.org>", letters(size - 12));
    for size in [255, 257] {
        let reply = client
            .say(&format!("RCPT TO:{}", mailbox(size)), "553")
            .await;
        assert_contains(&reply, "254 bytes");
    }
    let reply = client
        .say(&format!("RCPT TO:{}", mailbox(254)), "550")
        .await;
    assert_contains(&reply, "may not relay");
    client.say("RSET", "250").await;
    for size in [255, 257] {
        let reply = client
            .say(&format!("MAIL FROM:{}", mailbox(size)), "553")
            .await;
        assert_contains(&reply, "254 bytes");
    }
    client
        .say(&format!("MAIL FROM:{}", mailbox(254)), "250")
        .await;

    let mut muddled = exchange.client(MAIL).await;
    for _ in 0..19 {
        muddled.say("WHAT", "500").await;
    }
    muddled.say("NOOP", "250").await;
    muddled.say("WHAT", "500").await;
    assert_contains(&muddled.expect("421").await, "the limit is 20");
}

#[tokio::test]
async fn a_login_has_lines_of_16_kibibytes_and_a_failed_one_is_six_mistakes() {
    let password = "x".repeat(255);
    let keys = format!("inbound = {{ username = 'partner', password = '{password}' }}");
    let setup = Setup::new().set("smtp.auth_without_tls", true);
    let exchange = Exchange::start(setup, &keys).await;
    let plain = STANDARD.encode(format!("\0partner\0{password}"));
    let name = format!("AUTH LOGIN {}", STANDARD.encode("partner"));
    for (opening, line) in [
        (None, format!("AUTH PLAIN {plain}")),
        (Some("AUTH PLAIN"), plain),
        (Some(&name), STANDARD.encode(&password)),
    ] {
        let mut client = exchange.client(MAIL).await;
        for (size_bytes, reply) in [
            (16_385, "500 5.5.2 A line is longer than smtp.line_length"),
            (16_384, "235"),
        ] {
            if let Some(opening) = opening {
                client.say(opening, "334").await;
            }
            client.say(&padded(&line, size_bytes - 2, ""), reply).await;
        }
    }

    let mut guesser = exchange.client(MAIL).await;
    for _ in 0..3 {
        guesser.say("AUTH PLAIN AAAA", "535").await;
    }
    guesser.say("WHAT", "500").await;
    guesser.say("NOOP", "250").await;
    guesser.say("WHAT", "500").await;
    guesser.expect("421").await;

    // Its greeting was the first.
    let mut stranger = exchange.client(STRANGER).await;
    for _ in 1..20 {
        stranger.say("NOOP", "250").await;
    }
    stranger.expect("421").await;
}
