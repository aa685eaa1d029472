//! One suite over every rule.
