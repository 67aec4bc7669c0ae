//! Operator API, metrics and health. Internal to `mmsc`: no stable API.
