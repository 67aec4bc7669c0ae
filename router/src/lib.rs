//! Expansion, scheduling, expiry and the decision to report. Internal to `mmsc`: no stable API.
