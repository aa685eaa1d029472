//! The flags that choose a recording and its poses.
