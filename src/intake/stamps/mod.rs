//! Stamps that are not in order.
//!
//! [`order`] judges those of one lidar or link as they come. For a recording, the [`timeline`]
//! then corrects them.

pub(super) mod order;
pub(super) mod timeline;
