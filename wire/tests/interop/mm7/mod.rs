//! MM7 against other people's messages and the published schemas.

mod reading;
mod schemas;
