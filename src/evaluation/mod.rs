//! Scoring maps.
