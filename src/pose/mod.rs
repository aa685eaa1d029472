//! Poses for scans.
