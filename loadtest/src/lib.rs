//! Simulated network, ledger and benchmarks. Internal to `mmsc`: no stable API.
