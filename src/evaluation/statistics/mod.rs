//! Statistics of paired simulation runs.
