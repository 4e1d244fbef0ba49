//! Which task a thread runs next, and when a running loop is split among idle threads.

pub mod sharing;
