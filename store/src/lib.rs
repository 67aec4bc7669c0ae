//! Queue, state and content interfaces and their back ends. Internal to `mmsc`: no stable API.
