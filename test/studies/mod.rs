//! Tests: studies.
