//! Sites of simulated drives.
