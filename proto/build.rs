fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=schema");
    let files = [
        "message.proto",
        "records.proto",
        "queue.proto",
        "mailbox.proto",
        "sms.proto",
        "operation.proto",
        "session.proto",
    ];
    prost_build::Config::new()
        .bytes(["."])
        .type_attribute(".mmsc.v1.Address", "#[derive(PartialOrd, Ord)]")
        .boxed(".mmsc.v1.Event.kind.accepted")
        .boxed(".mmsc.v1.Task.details")
        .boxed(".mmsc.v1.Job.origin")
        .boxed(".mmsc.v1.Job.charging")
        .boxed(".mmsc.v1.Job.main_part")
        .boxed(".mmsc.v1.Charging.paid_reply")
        .boxed(".mmsc.v1.Origin.remote")
        .boxed(".mmsc.v1.Job.mail")
        .boxed(".mmsc.v1.Job.sms")
        .boxed(".mmsc.v1.Message.sms")
        .boxed(".mmsc.v1.Origin.application")
        .boxed(".mmsc.v1.Charging.billing")
        .compile_fds(protox::compile(files, ["schema"])?)?;
    Ok(())
}
