//! Tests: evaluation.
