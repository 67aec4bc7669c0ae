//! Links to SMSCs, gateways and callbacks. Internal to `mmsc`: no stable API.
