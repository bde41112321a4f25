//! Bad usage and bad input: exit 2, and a message that names the cause.

use crate::harness::run;

#[test]
fn an_unknown_command_is_bad_usage() {
    let finished = run(&["publsh"]);
    assert_eq!((finished.code, finished.stdout.as_str()), (Some(2), ""));
    assert!(finished.stderr.contains("publsh"), "{finished:?}");
}
