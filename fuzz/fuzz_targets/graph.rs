#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| occfuse::recording::fuzz::graph(bytes));
