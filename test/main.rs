//! Tests of the real binary and the public library. They are one program, so they link once.

mod evaluation;
mod library;
mod recordings;
mod studies;
mod support;
