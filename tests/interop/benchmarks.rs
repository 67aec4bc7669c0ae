//! The benchmarks still run against the binary, at sizes that measure nothing.
//!
//! `control` is left out: it needs a campaign that is long enough to be caught in flight.

use clap::Parser;
use mmsc_loadtest::bench::{self, Options};

#[tokio::test]
async fn the_benchmarks_run_and_lose_nobody() {
    let folder = tempfile::tempdir().unwrap();
    let (server, work_dir) = (env!("CARGO_BIN_EXE_mmsc"), folder.path().to_str().unwrap());
    for line in [
        "submit --seconds 1 --connections 2 --no-floor",
        "unique --seconds 1 --rate 20 --stored 10 --tls --base64 --picture-kb 300 --link sendsms",
        "handset --seconds 1 --connections 2 --tls",
        "fan-out --recipients 1000",
        "fan-out --recipients 1000 --no-list --per-request 300 --link sendsms",
        "text --recipients 1000 --no-floor",
        "peer --recipients 1000",
        "cycle --recipients 50",
        "adaptation --recipients 50",
        "urgent --waiting 20000 --link-rate 100 --rate 10 --seconds 1",
        "backlog --recipients 1000 --campaigns 3",
        "overload --seconds 1 --capacity-connections 2 --connections 20",
        "scaling --sizes 1 --millis 0",
        "soak --rounds 2 --round-seconds 2 --rate 10",
    ] {
        let common = ["mmsc-loadtest", "--server", server, "--work-dir", work_dir];
        let options = Options::parse_from(common.into_iter().chain(line.split(' ')));
        if let Err(error) = bench::run(&options).await {
            panic!("{line}: {error:#}");
        }
    }
}
