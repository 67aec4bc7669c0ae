fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=schema");
    let files = ["message.proto", "records.proto", "queue.proto"];
    prost_build::Config::new()
        .bytes(["."])
        .type_attribute(".mmsc.v1.Address", "#[derive(PartialOrd, Ord)]")
        .boxed(".mmsc.v1.Event.kind.accepted")
        .compile_fds(protox::compile(files, ["schema"])?)?;
    Ok(())
}
