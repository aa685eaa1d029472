//! Tests: recordings.
