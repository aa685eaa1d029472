//! Whether the node, its scans and `/clock` agree on simulated or wall time.

use crate::intake::seconds;
use crate::mapping::Stamp;
use crate::ros::node::wall_time;

/// Stamps further than this many seconds from the node's time are on another clock.
const OTHER_CLOCK: f64 = 86400.0;

/// What is wrong with `use_sim_time`, given the time on `/clock` and the stamp of a scan.
pub(super) fn mismatch(
    use_sim_time: bool,
    clock: Option<Stamp>,
    scan: Stamp,
) -> Option<&'static str> {
    let apart = |now: Stamp| seconds(scan.saturating_sub(now)).abs() > OTHER_CLOCK;
    match (use_sim_time, clock) {
        (true, None) => Some(
            "use_sim_time is true, but nothing is published on /clock; play the bag with --clock, \
             or set use_sim_time to false",
        ),
        (true, Some(clock)) if apart(clock) && !apart(wall_time()) => Some(
            "the scans carry wall time, but this node runs on simulated time; give every node the \
             same use_sim_time",
        ),
        (false, Some(clock)) if apart(wall_time()) && !apart(clock) => Some(
            "the scans carry the simulated time of /clock, but this node runs on wall time; set \
             use_sim_time to true",
        ),
        _ => None,
    }
}
