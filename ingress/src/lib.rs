//! Listeners for content providers and handsets. Internal to `mmsc`: no stable API.
