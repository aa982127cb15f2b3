//! The broadcast ring, for JavaScript.
