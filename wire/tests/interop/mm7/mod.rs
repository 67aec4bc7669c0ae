//! MM7 against other people's messages and the published schemas.

mod multipart;
mod reading;
mod schemas;
