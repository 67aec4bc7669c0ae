//! Typed configuration, numbering plan and route table. Internal to `mmsc`: no stable API.
