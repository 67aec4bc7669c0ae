//! The shell examples in the manual's page on MMAP do what it says.

use std::process::Command;

use mmsc_loadtest::{Expectation, Number};

use crate::{
    harness::{Setup, until},
    output_of,
};

const PAGE: &str = include_str!("../../docs/mmap.md");
const DIVIDER: &str = "end of an example";

#[tokio::test]
async fn the_examples_of_the_mmap_page_work() {
    let server = Setup::new().start().await;
    let (ledger, photographed) = (&server.network.ledger, Number::parse("+447700900003"));
    ledger.submit(photographed.into_iter(), &Expectation::default());
    std::fs::write(server.folder().join("doorstep.jpg"), b"\xff\xd8\xff\xd9").unwrap();
    let examples = PAGE.split("```sh\n").skip(1);
    let script: String = examples
        .map(|rest| format!("{}echo {DIVIDER}\n", rest.split("```").next().unwrap()))
        .collect();
    let script = script.replace("127.0.0.1:8007", &server.mm7.to_string());
    let mut shell = Command::new("bash");
    shell.args(["-e", "-o", "pipefail", "-c", &script]);
    shell.current_dir(server.folder()).env("no_proxy", "*");
    let output = output_of(shell).await;

    assert!(!output.contains("Error"), "{output}");
    let count = |answers: &str| {
        let marks = ["<SuccessResponse", "<SubmissionOK", "<QueryResponse"];
        marks.map(|mark| answers.matches(mark).count()).iter().sum()
    };
    let responses: Vec<usize> = output.split(DIVIDER).map(count).collect();
    assert_eq!(responses, [1, 1, 1, 2, 1, 3, 2, 3, 0], "{output}");
    let smsc = &server.network.smsc;
    until("the texts are sent", async || smsc.texts().len() == 9).await;
    let mut texts = smsc.texts().into_iter();
    assert!(texts.all(|sent| PAGE.contains(sent.text.trim_end_matches(['1', '2', '3', '.']))));
    let handsets = &server.network.handsets;
    let is_fetched = async || !handsets.retrievals(photographed.unwrap()).is_empty();
    until("the picture is fetched", is_fetched).await;
}
